"""The page report.html of a comparison, which puts several runs side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from fsi_forms.files import write_atomically
from postprocess.analysis.comparison import (
    MEASURES,
    Compared,
    Measure,
    described,
    exceeds_errors,
    first_finished,
)
from postprocess.analysis.sacs import COMPARED
from postprocess.files.storage import as_output_error
from postprocess.report.clinical import in_clinical_unit, origin_of_conditions, with_error
from postprocess.report.comparison_charts import curve_charts, measure_charts
from postprocess.report.comparison_pictures import pictures_part
from postprocess.report.markup import (
    DISCLAIMER,
    Markup,
    document,
    figures,
    number,
    pairs,
    table,
    tag,
    with_unit,
)
from postprocess.report.sacs import compared_parts
from postprocess.report.single import write_charts

#: Only so many runs are drawn as curves and pictures, since each needs a colour of its own.
MOST_DRAWN = 10

_VERDICTS = {True: "exceeds the errors", False: "within the errors", None: "no errors stated"}
_OF_ERRORS = (
    "A difference exceeds the errors if it is larger than the two runs' stated errors together. "
    "Those are the errors of the mesh and the time step. The uncertainty of the segmentation, the "
    "inflow and the outlets comes on top."
)
_NO_ERRORS = (
    "These runs state no errors, so part of a difference may be due to the mesh: {}. A run on a "
    "surface or an image states its errors, and fsi-forms converge finds them for a volume mesh."
)


def write_comparison(path: Path, runs: Sequence[Compared], kind: str | None = None) -> None:
    """Write the page that compares some ``runs`` to ``path``. Not collective.

    With a ``kind`` of file, each chart is also saved in the folder ``curves`` beside the page.
    """
    title = f"Comparison: {path.resolve().parent.name}"
    finished = [run for run in runs if run.results]
    body = [tag("h1", title), tag("p", _subtitle(runs, finished), css="note"), *_warnings(runs)]
    drawn = finished[:MOST_DRAWN]
    bars = measure_charts(finished)
    curves = curve_charts(drawn)
    if finished:
        pictures = pictures_part(drawn)
        body += [tag("h2", "Results"), _results(finished), *pictures[:1]]
        body.append(figures(bars))
        body += [*compared_parts(drawn), *_differences(finished)]
        body += [tag("h2", "Curves"), figures(curves)]
        body += pictures[1:]
        body += [tag("h2", "The runs"), _runs(finished)]
    body.append(tag("footer", DISCLAIMER))
    with as_output_error(path):
        write_atomically(path, document(title, body))
    if kind and (charts := bars | curves):
        write_charts(charts, path.with_name("curves"), kind, overwrite=True)


def _subtitle(runs: Sequence[Compared], finished: Sequence[Compared]) -> str:
    text = f"{len(finished)} of {len(runs)} runs have results. All values are in comparison.csv."
    if len(finished) > MOST_DRAWN:
        text += f" Curves and pictures show the first {MOST_DRAWN} runs."
    return text


def _warnings(runs: Sequence[Compared]) -> list[Markup]:
    names: dict[str, list[str]] = {}
    for run in runs:
        texts = run.results.summary["warnings"] if run.results else []
        if not run.results:
            texts = [f"There is no result: {run.message or run.status}"]
        for text in texts:
            names.setdefault(text, []).append(run.name)
    if not names:
        return []
    items = (tag("li", tag("b", ", ".join(of)), ": ", text) for text, of in names.items())
    return [tag("div", tag("b", "Read these results with care"), tag("ul", *items), css="warnings")]


def _shown(run: Compared, name: str) -> Measure:
    """Return a measure of a ``run`` in its clinical unit."""
    assert run.results
    factor, _ = in_clinical_unit(described(name)[1], run.results.summary)
    value, error = run.measures[name]
    return Measure(factor * value, error and factor * error)


def _title(runs: Sequence[Compared], name: str) -> str:
    first = first_finished(runs)
    assert first
    title, quantity = described(name)
    _, unit = in_clinical_unit(quantity, first.summary)
    return with_unit(title, unit)


def _results(runs: Sequence[Compared]) -> Markup:
    names = [name for name in MEASURES if any(name in run.measures for run in runs)]
    rows = (
        [run.name, *(with_error(*_shown(run, n)) if n in run.measures else "" for n in names)]
        for run in runs
    )
    return table(["Run", *(_title(runs, name) for name in names)], rows)


def _differences(runs: Sequence[Compared]) -> list[Markup]:
    parts = []
    for run in runs:
        if (reference := run.reference) and reference.results:
            header = ["", reference.name, run.name, "Difference", "Relative", "The difference"]
            parts.append(tag("h3", f"{run.name} against {reference.name}"))
            parts.append(table(header, _difference_rows(run, reference)))
    if not parts:
        return []
    notes = [_OF_ERRORS]
    if bare := [run.name for run in runs if run.measures["pressure_drop"].error is None]:
        notes = [_OF_ERRORS] * (len(bare) < len(runs)) + [_NO_ERRORS.format(", ".join(bare))]
    return [tag("h2", "Differences"), tag("p", " ".join(notes), css="note"), *parts]


def _difference_rows(run: Compared, reference: Compared) -> Iterator[list[str]]:
    for name in run.measures | reference.measures:
        # The faces of two patients have nothing in common but their names.
        if name not in MEASURES and not run.is_of_same_vessel:
            continue
        pair = [_shown(each, name) if name in each.measures else None for each in (reference, run)]
        # Of a sac that one run lacks, the volume says all.
        if None in pair and name.rpartition(".")[2] in COMPARED[1:]:
            continue
        row = [_title([run], name), *(with_error(*each) if each else "none" for each in pair)]
        before, after = pair
        if before is None or after is None:
            yield [*row, "", "", ""]
            continue
        change = after.value - before.value
        if abs(change) < 1e-6 * abs(before.value):
            change = 0.0
        relative = f"{change / abs(before.value):+z.1%}" if before.value else ""
        signed = "+" * (change > 0) + number(change)
        yield [*row, signed, relative, _VERDICTS[exceeds_errors(after, before)]]


def _runs(runs: Sequence[Compared]) -> Markup:
    rows = []
    for run in runs:
        assert run.results
        summary = run.results.summary
        facts = [f"{key} = {value}." for key, value in run.swept.items()]
        facts.append(f"It has {summary['cells']:,} cells, and is in {run.folder.name}.")
        rows.append((run.name, " ".join([*facts, origin_of_conditions(summary)])))
    return pairs(rows)
