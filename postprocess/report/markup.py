"""The building blocks of a page that needs no network.

All text passes through ``tag``, which escapes whatever is not ``Markup``.
"""

import base64
import html
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib.figure import Figure

from fsi_forms.display.viewer import page_policy

DISCLAIMER = "This is a research simulation, not a diagnosis."

_SCREEN_DPI = 110
_HEAD = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'


class Markup(str):
    """Text that is HTML already. ``charts`` has the title and the figure of each chart in it."""

    charts: tuple[tuple[str, Figure], ...] = ()


class ShownFigure(Figure):
    """A figure whose text is saved as text, and which a notebook displays without pyplot."""

    def savefig(self, *args: Any, **options: Any) -> None:
        """Save it, with matplotlib's ``args`` and ``options``."""
        with _text_as_text():
            super().savefig(*args, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=2 * _SCREEN_DPI)
        return content.getvalue(), {"width": round(_SCREEN_DPI * self.get_figwidth())}


def page_style() -> Markup:
    """Return the element that holds the style of a page."""
    return tag("style", Markup(Path(__file__).with_name("style.css").read_text()))


def document(title: str, body: Iterable[Markup]) -> str:
    """Return a whole page with its style, whose window is named ``title``, holding ``body``."""
    head = tag("head", Markup(_HEAD + page_policy()), tag("title", title), page_style())
    return f'<!DOCTYPE html>\n<html lang="en">{head}{tag("body", *body)}</html>\n'


def tag(name: str, *children: object, css: str = "") -> Markup:
    """Return the element ``name`` round its ``children``, with the style classes ``css``."""
    inner = "".join(c if isinstance(c, Markup) else html.escape(str(c)) for c in children)
    opening = f'{name} class="{css}"' if css else name
    element = Markup(f"<{opening}>{inner}</{name}>" + "\n" * (name not in ("td", "th", "b")))
    element.charts = tuple(each for c in children if isinstance(c, Markup) for each in c.charts)
    return element


def figures(charts: Mapping[str, Figure]) -> Markup:
    """Return a grid of ``charts``, each under its title."""
    return tag("div", *(figure(t, chart, "svg") for t, chart in charts.items()), css="figures")


def figure(title: str, drawing: Figure, kind: str, caption: str = "") -> Markup:
    """Embed ``drawing`` as an "svg" or a "jpeg", the ``kind``, under a title and a caption."""
    content = io.BytesIO()
    if kind == "svg":
        save_chart(drawing, content, kind)
    else:
        drawing.savefig(content, format=kind, pil_kwargs={"quality": 90, "subsampling": 0})
    encoded = base64.b64encode(content.getvalue()).decode()
    source = f"data:image/{kind.replace('svg', 'svg+xml')};base64,{encoded}"
    image = Markup(f'<img alt="{html.escape(title)}" src="{source}">')
    words = tag("figcaption", tag("b", title), " ", tag("span", caption))
    element = tag("figure", words, image)
    element.charts = ((title, drawing),) if kind == "svg" else ()
    return element


def save_chart(chart: Figure, target: Path | IO[bytes], kind: str) -> None:
    """Write a ``chart`` to a ``target`` as "svg" or "pdf", the ``kind``, with its text as text."""
    undated = {"Date" if kind == "svg" else "CreationDate": None}
    with _text_as_text():
        chart.savefig(target, format=kind, metadata=undated)


@contextmanager
def _text_as_text() -> Iterator[None]:
    fonts: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "svg.hashsalt": ""}
    with matplotlib.rc_context(fonts), warnings.catch_warnings():
        # A name in a script that the font lacks is still right in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def pairs(rows: Iterable[tuple[str, str]]) -> Markup:
    """Return a table whose ``rows`` are each a name and a value."""
    cells = (tag("tr", tag("th", name), tag("td", value)) for name, value in rows)
    return tag("div", tag("table", *cells, css="pairs"), css="scroll")


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> Markup:
    """Return a table with the column titles ``header``. Each of ``rows`` starts with its name."""
    lines = [tag("tr", tag("th", name), *(tag("td", v) for v in values)) for name, *values in rows]
    titles = tag("tr", *(tag("th", title) for title in header))
    return tag("div", tag("table", tag("thead", titles), tag("tbody", *lines)), css="scroll")


def with_unit(title: str, unit: str) -> str:
    """Return a ``title`` with its ``unit`` in brackets, if it has one."""
    return f"{title} ({unit})" if unit else title


def number(value: float) -> str:
    """Return three significant digits, or all the whole ones, with no exponent if of usual size."""
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value + 0.0:.2g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(float(f'{value:.3g}')))))}f}"


def rounded_alike(values: Sequence[float], error: float) -> tuple[list[str], str]:
    """Return some ``values`` and their ``error`` as text, all to the same decimal.

    The error is rounded up. It keeps a second digit if its first is small and a value has as many.
    """
    size = max(map(abs, values))
    # An error far below the third digit is one of rounding.
    error = max(error, 1e-3 * size)
    if not 1e-8 <= error < 1e7:
        return [*map(number, values)], number(error)
    decimals = -math.floor(math.log10(error))
    if error * 10**decimals < 3 and size * 10**decimals < 100:
        decimals += 1
    decimals = max(decimals, 0)
    error = math.ceil(round(error * 10**decimals, 6)) / 10**decimals
    return [f"{value:z,.{decimals}f}" for value in values], f"{error:,.{decimals}f}"
