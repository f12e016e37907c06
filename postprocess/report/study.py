"""The report of a convergence study: each result with its error, the plots, and the local maps."""

import numpy as np
from matplotlib.figure import Figure

from postprocess.analysis.accuracy import TITLES, WALL_TITLES, Accuracy
from postprocess.quantities import QUANTITIES
from postprocess.report.clinical import with_error
from postprocess.report.headlines import KINDS
from postprocess.report.maps import wall_maps
from postprocess.report.markup import (
    DISCLAIMER,
    Markup,
    document,
    figures,
    number,
    table,
    tag,
    with_unit,
)
from postprocess.report.ranges import wall_scale

_METHOD = (
    "Each error combines the grid convergence indices of the three finest meshes with the local "
    "error of the wall shear stress, and adds the change between cycles. "
    "The error of the pressure drop is relative to the drop or to 0.5 mmHg, whichever is larger. "
    "These are errors of the mesh and the time step alone. "
    "Errors in the segmentation, the inflow and the outlets come on top of them."
)


def compose(accuracy: Accuracy, message: str, name: str) -> str:
    """Return the page for a study's ``accuracy``, under its ``name`` and closing ``message``."""
    title = f"Accuracy: {name}"
    finest = accuracy.levels[-1].results
    # The folder's name is the study's own, level-N, so it needs no escaping.
    link = Markup(f'<a href="{finest.folder.name}/report.html">the report of the finest run</a>')
    body = [
        tag("h1", title),
        tag("p", message, css="passed" if accuracy.converged else "warnings"),
        tag("div", *(_card(accuracy, quantity) for quantity in TITLES), css="cards"),
        _errors(accuracy),
        tag("p", _METHOD, css="note"),
        tag("p", "Pressures, flows and pictures of the flow are in ", link, "."),
        *_warnings(finest.summary["warnings"]),
        tag("h2", "Convergence"),
        _levels(accuracy),
        figures({TITLES[quantity]: _plot(accuracy, quantity) for quantity in TITLES}),
        *_maps(accuracy),
        tag("footer", DISCLAIMER),
    ]
    return document(title, body)


def _unit(accuracy: Accuracy, name: str) -> tuple[float, str]:
    """Return the factor to the clinical unit of a result, and that unit."""
    quantity = QUANTITIES[KINDS.get(name, name)]
    factor, _ = quantity.clinical(accuracy.levels[-1].results.summary["units"])
    return factor, quantity.shown.unit


def _card(accuracy: Accuracy, name: str) -> Markup:
    found = accuracy.quantities[name]
    factor, unit = _unit(accuracy, name)
    text = f"{number(factor * found['value'])} ± ? "
    if found["error"] is not None:
        text = with_error(factor * found["value"], factor * found["error"] * found["scale"]) + " "
    return tag("div", tag("b", text, tag("small", unit)), TITLES[name])


def _errors(accuracy: Accuracy) -> Markup:
    rows = []
    for name, found in accuracy.quantities.items():
        factor, unit = _unit(accuracy, name)
        known = found["error"] is not None
        rows.append(
            [
                with_unit((TITLES | WALL_TITLES)[name], unit),
                number(factor * found["value"]),
                f"{found['error']:.1%}" if known else "unknown",
                f"{found['cycle_error']:.1%}",
                f"{found['order']:.1f}" if found.get("order") else "none",
                number(factor * found["extrapolated"]) if known else "",
            ]
        )
    titles = "Value", "Error", "Part from cycle-to-cycle change", "Observed order", "Extrapolated"
    return table(["Result", *titles], rows)


def _warnings(texts: list[str]) -> list[Markup]:
    items = tag("ul", *(tag("li", text) for text in texts))
    return [tag("div", tag("b", "Warnings from the finest run"), items, css="warnings")] * bool(
        texts
    )


def _levels(accuracy: Accuracy) -> Markup:
    units = {name: _unit(accuracy, name) for name in TITLES}
    rows = []
    for level in accuracy.levels:
        summary = level.results.summary
        step = number(1e3 * summary["step"]) if summary["step"] else "steady"
        values = (number(factor * level.values[name]) for name, (factor, _) in units.items())
        rows.append([level.results.folder.name, f"{summary['cells']:,}", step, *values])
    titles = (with_unit(TITLES[name], unit) for name, (_, unit) in units.items())
    return table(["Run", "Cells", "Step (ms)", *titles], rows)


def _plot(accuracy: Accuracy, name: str) -> Figure:
    found = accuracy.quantities[name]
    factor, unit = _unit(accuracy, name)
    sizes = np.array([level.size for level in accuracy.levels]) / accuracy.levels[-1].size
    drawing = Figure((5, 3), layout="constrained")
    axes = drawing.subplots()
    value = factor * found["value"]
    band = factor * accuracy.tolerance * found["scale"]
    axes.axhspan(value - band, value + band, color="#e3f1e6", label="tolerance")
    axes.plot(sizes, [factor * level.values[name] for level in accuracy.levels], "o-", label="runs")
    if found["error"] is not None:
        error = factor * found["error"] * found["scale"]
        axes.errorbar(1, value, error, fmt="none", color="k", capsize=5, label="stated error")
        axes.plot(0, factor * found["extrapolated"], "C1D", clip_on=False, label="extrapolated")
    axes.set(xlabel="Cell size relative to the finest mesh", ylabel=unit, xlim=(0, None))
    axes.legend(fontsize=8)
    return drawing


def _maps(accuracy: Accuracy) -> list[Markup]:
    if (wall := accuracy.wall) is None:
        return []
    results = accuracy.levels[-1].results
    local = accuracy.local()
    note = (
        f"Patch by patch, the error averages {local['tawss']:.0%} of the mean TAWSS and "
        f"{local['osi']:.0%} of the mean OSI. It comes from the change between the two finest "
        "meshes, and is not part of the tolerance. The values are in wall_errors.vtp."
    )
    maps = {}
    for name in accuracy.fields:
        factor, label = QUANTITIES[name].clinical(results.summary["units"])
        for title, array, kind in (
            (QUANTITIES[name].title, name, name),
            (f"Uncertainty of {QUANTITIES[name].title}", f"{name}_error", "tawss_error"),
        ):
            values = factor * wall[array]
            maps[title] = values, wall_scale(kind, label, (wall, values))
    heading = [tag("h2", "Local uncertainty"), tag("p", note, css="note")]
    return [*heading, wall_maps(results, wall, maps)]
