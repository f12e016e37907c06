"""The report's parts on the aneurysms, and on the regions that the case has marked."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from postprocess.analysis import sacs
from postprocess.analysis.comparison import Compared, first_finished
from postprocess.analysis.results import Results
from postprocess.files.summary import Summary
from postprocess.quantities import QUANTITIES
from postprocess.report import charts
from postprocess.report.clinical import in_clinical_unit, with_error
from postprocess.report.markup import Markup, figures, number, pairs, table, tag, with_unit

_GROUPS = {"Shape": sacs.SHAPE, "Wall": sacs.OF_WALL, "Flow": sacs.OF_FLOW}
_METHOD = (
    "A sac is the lumen beyond its neck. The indices of its wall are means by area, and all are "
    "means over the same time as the rest of this page. A ratio is one of such means. The numbers "
    "are in sacs.csv."
)
_MISSING = (
    "The indices of the flow are missing, because this run was resumed from a checkpoint that had "
    "none of them. They follow once it has run for another whole cycle."
)


def sacs_part(results: Results) -> list[Markup]:
    """Return the indices of each aneurysm, their definitions, and the flow in it over time."""
    summary = results.summary
    rows = summary.get("sacs")
    if not rows:
        return []
    parts = [tag("h2", "Aneurysms"), tag("p", f"{_places(rows, summary)} {_METHOD}", css="note")]
    parts += [_table(title, names, rows, summary) for title, names in _GROUPS.items()]
    if not all("neck_inflow" in row for row in rows.values()):
        parts.append(tag("p", _MISSING, css="warnings"))
    elif summary["step"]:
        parts.append(figures(_charts(results, list(rows))))
    names = [name for group in _GROUPS.values() for name in group if name not in ("volume", "area")]
    meanings = ((QUANTITIES[n].title, QUANTITIES[n].definition.replace("`", "")) for n in names)
    return [*parts, tag("details", tag("summary", "What each index means"), pairs(meanings))]


def regions_part(results: Results) -> list[Markup]:
    """Return the means over each region that the case has marked."""
    rows = results.summary.get("regions")
    if not rows:
        return []
    note = "These are means by area or by volume, and over time. The numbers are in regions.csv."
    means = _table("Mean", sacs.OF_REGION, rows, results.summary)
    return [tag("h2", "Marked regions"), tag("p", note, css="note"), means]


def compared_parts(runs: Sequence[Compared]) -> list[Markup]:
    """Return a table for each sac and marked region of some finished ``runs``, side by side."""
    first = first_finished(runs)
    assert first
    units = first.summary["units"]
    parts: dict[str, dict[str, dict[str, float | None]]] = {}
    for run in runs:
        # The sacs of two patients have nothing in common but their names.
        patient = f" of {run.name}" if run.reference and not run.is_of_same_vessel else ""
        for name, (value, error) in run.in_units(units).items():
            part, _, index = name.rpartition(".")
            if part and index in sacs.COMPARED:
                row = parts.setdefault(part + patient, {}).setdefault(run.name, {})
                row |= {index: value, f"{index}_error": error}
    if not parts:
        return []
    tables = [_table(part, sacs.COMPARED, rows, first.summary) for part, rows in parts.items()]
    removed = [
        f"{name} has no {part}."
        for part, rows in parts.items()
        for name, row in rows.items()
        if row.get("volume") == 0
    ]
    notes = [tag("p", " ".join(removed), css="note")] if removed else []
    return [tag("h2", "Aneurysms and marked regions"), *notes, *tables]


def _places(rows: Mapping[str, Any], summary: Summary) -> str:
    factor, unit = in_clinical_unit("size", summary)
    sentences = []
    for name, row in rows.items():
        place = ", ".join(number(round(factor * row[axis], 2)) for axis in "xyz")
        sentences.append(f"{name} is {row['kind']}, and lies at ({place}) {unit}".strip() + ".")
    return " ".join(sentences)


def _table(title: str, names: Sequence[str], rows: Mapping[str, Any], summary: Summary) -> Markup:
    """Return a table with a line for each of the ``names`` that any of the ``rows`` has."""
    lines = []
    for name in names:
        label, quantity = sacs.described(name)
        factor, unit = in_clinical_unit(quantity, summary)
        cells = []
        for row in rows.values():
            error = row.get(f"{name}_error")
            value = row.get(name)
            cells.append(
                "" if value is None else with_error(factor * value, error and factor * error)
            )
        if any(cells):
            lines.append([with_unit(label, unit), *cells])
    return table([title, *rows], lines) if lines else Markup()


def _charts(results: Results, names: Sequence[str]) -> dict[str, Any]:
    history = results.regional_history
    times = results.history["time"]
    drawn = {}
    for kind, title in (("neck_inflow", "Flow into each sac"), ("speed", "Mean speed in each sac")):
        curves = {
            name: np.interp(times, history["time"], history[f"{name}.{kind}"], np.nan, np.nan)
            for name in names
        }
        drawn[title] = charts.time_chart(results, kind, curves)
    return drawn
