"""The report of a study of uncertainty: the intervals, what causes them, and the map of TAWSS.

Throughout, ``record`` is the content of uncertainty.json.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from postprocess.analysis.comparison import MEASURES, described
from postprocess.analysis.results import Results
from postprocess.files.summary import Summary
from postprocess.quantities import QUANTITIES
from postprocess.report.maps import wall_maps
from postprocess.report.markup import (
    DISCLAIMER,
    Markup,
    document,
    figure,
    number,
    table,
    tag,
    with_unit,
)
from postprocess.report.ranges import wall_scale

if TYPE_CHECKING:
    import pyvista as pv

_CARDS = "mean_tawss", "tawss_95", "pressure_drop"
# The sources of variance that are no input, with their titles and their colours.
_OTHER_SOURCES = {
    "mesh_error": ("error of the mesh", "#555"),
    "interactions": ("inputs together", "#999"),
}
# A result whose interval is under this share of its value gets no bar of its sources.
_NARROW = 0.02
# A share is written into its bar from this size on.
_LEGIBLE = 0.07
_METHOD = (
    "Each value comes from the case's own mesh. The intervals come from {} runs on a mesh of {:,} "
    "cells, through which a response surface is laid. The inputs are independent and normally "
    "distributed. Whatever is not listed among them is taken as exact."
)


class _Shown(NamedTuple):
    """A result's ``title``, and the ``factor`` to its clinical ``unit``."""

    title: str
    factor: float
    unit: str

    def interval(self, low: float, high: float) -> str:
        return f"{number(self.factor * low)} to {number(self.factor * high)}"


def interval_lines(record: dict[str, Any], summary: Summary) -> Iterator[str]:
    """Yield a line for each main result in a ``record``, whose own run has this ``summary``."""
    for name, found in record["quantities"].items():
        if name in MEASURES:
            shown = _shown(name, summary)
            value = f"{number(shown.factor * found['value'])} {shown.unit}"
            yield f"{shown.title}: {value}, 95% from {shown.interval(found['low'], found['high'])}"


def compose(record: dict[str, Any], base: Results, wall: "pv.PolyData | None", name: str) -> str:
    """Return the page of a study.

    Args:
        record: what it has found.
        base: the case's own run.
        wall: the wall with the interval of its TAWSS, if the vessel has one.
        name: what the case is called.
    """
    title = f"Uncertainty: {name}"
    quantities = record["quantities"]
    summary = base.summary
    link = Markup(f'<a href="{base.folder.name}/report.html">the report of the case itself</a>')
    cards = (
        _card(quantities[each], _shown(each, summary)) for each in _CARDS if each in quantities
    )
    body = [
        tag("h1", title),
        tag("div", *cards, css="cards"),
        *_listed("Warnings", [*record["warnings"], *summary["warnings"]], "warnings"),
        tag("h2", "Inputs"),
        table(
            ["Key of the case", "One standard deviation"],
            ([key, each["stated"]] for key, each in record["inputs"].items()),
        ),
        *_listed("", record["notes"], "note"),
        tag("h2", "95% intervals"),
        _intervals(record, summary),
        tag("p", _METHOD.format(len(record["samples"]), record["samples"][0]["cells"]), css="note"),
        tag("p", "Pressures, flows and pictures of the flow are in ", link, "."),
        *_sources(record, summary),
        *(_maps(wall, base) if wall is not None else []),
        tag("footer", DISCLAIMER),
    ]
    return document(title, body)


def _shown(name: str, summary: Summary) -> _Shown:
    title, kind = described(name)
    factor, label = QUANTITIES[kind].clinical(summary["units"], summary["dimension"])
    return _Shown(title, factor, label.removeprefix(QUANTITIES[kind].title).strip(" ()"))


def _card(found: dict[str, Any], shown: _Shown) -> Markup:
    value = tag("b", f"{number(shown.factor * found['value'])} ", tag("small", shown.unit))
    interval = shown.interval(found["low"], found["high"])
    return tag("div", value, f"{shown.title}, 95% from {interval}")


def _listed(heading: str, texts: list[str], css: str) -> list[Markup]:
    items = tag("ul", *(tag("li", text) for text in texts))
    return [tag("div", tag("b", heading), items, css=css)] if texts else []


def _intervals(record: dict[str, Any], summary: Summary) -> Markup:
    rows = []
    for name, found in record["quantities"].items():
        shown = _shown(name, summary)
        error = found["mesh_error"]
        rows.append(
            [
                with_unit(shown.title, shown.unit),
                number(shown.factor * found["value"]),
                shown.interval(found["low"], found["high"]),
                shown.interval(*found["from_inputs"]),
                "not stated" if error is None else f"± {shown.factor * error:.2g}",
            ]
        )
    return table(
        ["Result", "Value", "Interval", "From the inputs alone", "Error of the mesh"], rows
    )


def _sources(record: dict[str, Any], summary: Summary) -> list[Markup]:
    """Return the chart of each input's share in the variance of the main results that vary."""
    shares = {
        _shown(name, summary).title: found["shares"]
        for name, found in record["quantities"].items()
        if name in MEASURES and found["high"] - found["low"] > _NARROW * abs(found["value"])
    }
    if not shares:
        return []
    palette = colormaps["tab10"]
    sources: dict[str, tuple[str, Any]] = {
        key: (key, palette(index % palette.N)) for index, key in enumerate(record["inputs"])
    }
    sources |= _OTHER_SOURCES
    drawing = Figure((9, 1 + 0.35 * len(shares) + 0.1 * len(sources)), layout="constrained")
    axes = drawing.subplots()
    left = np.zeros(len(shares))
    for source, (label, colour) in sources.items():
        widths = np.array([of_result.get(source, 0.0) for of_result in shares.values()])
        bars = axes.barh(list(shares), 100 * widths, left=100 * left, color=colour, label=label)
        texts = [f"{width:.0%}" if width >= _LEGIBLE else "" for width in widths]
        axes.bar_label(bars, texts, label_type="center", color="white", fontsize=9)
        left += widths
    axes.set(xlim=(0, 100), xlabel="Share of the variance (%)")
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    legend = drawing.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(parse_math=False)
    caption = "Knowing one input exactly would remove its share of the variance."
    chart = figure("Shares of the variance", drawing, "svg", caption)
    return [tag("h2", "What the intervals come from"), tag("div", chart, css="figures wide")]


def _maps(wall: "pv.PolyData", base: Results) -> list[Markup]:
    factor, label = QUANTITIES["tawss"].clinical(base.summary["units"])
    tawss, low, high = (factor * wall[name] for name in ("tawss", "tawss_low", "tawss_high"))
    common = wall_scale("tawss", label, (wall, tawss), (wall, high))
    width = 100 * (high - low) / np.maximum(tawss, 1e-6 * tawss.max() or 1.0)
    of_width = wall_scale("tawss_error", "Share of TAWSS (%)", (wall, width))
    maps = {
        "TAWSS": (tawss, common),
        "Width of its interval": (width, of_width),
        "Lower end of the interval": (low, common),
        "Upper end of the interval": (high, common),
    }
    note = "Each place has its own 95% interval. The values are in wall_uncertainty.vtp."
    return [tag("h2", "Wall shear stress"), tag("p", note, css="note"), wall_maps(base, wall, maps)]
