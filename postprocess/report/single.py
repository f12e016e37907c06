"""One picture or animation of a run, seen and coloured as its user asks."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from PIL import Image

from fsi_forms import InputError
from fsi_forms.display.camera import Array, View
from fsi_forms.display.scales import Scale
from fsi_forms.files import replacing
from postprocess.files.storage import as_output_error
from postprocess.report import require_chart_kind
from postprocess.report.markup import save_chart
from postprocess.report.pictures import is_inside, scenes_of, through_the_middle
from postprocess.report.scenes import LEGEND_HEIGHT, Painter, Scene
from postprocess.report.subject import Subject

_AXES = {
    f"{sign}{name}": factor * axis
    for name, axis in zip("xyz", np.eye(3), strict=True)
    for sign, factor in (("", 1), ("-", -1))
}
# Two directions are taken as parallel if the sine between them is less than this.
_PARALLEL = 1e-3
# A picture with more pixels than this would need gigabytes.
_MOST_PIXELS = 2.5e7
_LEAST_SIZE = 1.0
_GIF_DPI = 110
_LONGEST_NAME = 60


def view_for(subject: Subject, camera: Any, up: Any) -> View:
    """Return the view of all of a ``subject`` from the side ``camera``, with ``up`` on top."""
    usual = subject.view.axes
    toward = usual[2] if camera is None else _direction("camera", camera)
    for upward in (usual[1], usual[2]) if up is None else [_direction("up", up)]:
        right = np.cross(upward, toward)
        if (sine := np.linalg.norm(right)) > _PARALLEL:
            axes = np.array([right / sine, np.cross(toward, right / sine), toward])
            return View.along(subject.extent, axes)
    raise InputError("up: it is parallel to the direction of the camera.")


def painter_for(
    subject: Subject, view: View, centre: Any, span: Any, zoom: float, size: Any, dpi: float
) -> tuple[Painter, View]:
    """Return the painter of a ``view`` of a ``subject``, and the plane in which it would be cut.

    The other arguments are those of `postprocess.picture`.
    """
    inches = _numbers("size", 5.5 if size is None else size, (1, 2), "a width, or it and a height,")
    if inches.min() < _LEAST_SIZE:
        raise InputError(f"size: a picture is at least {_LEAST_SIZE:g} inch wide and high.")
    width = inches[0]
    height = inches[1] - LEGEND_HEIGHT if len(inches) == 2 else width / max(view.aspect, 0.8)
    if not 0 < dpi <= np.sqrt(_MOST_PIXELS / (width * height)):
        raise InputError(
            f"size, dpi: {width:g} inches at {dpi:g} dpi is not a picture of up to "
            f"{_MOST_PIXELS / 1e6:g} megapixels. The size is in inches."
        )
    if span is not None:
        view = replace(view, half_size=_positive("span", span) / 2 * np.array([1, height / width]))
    view = replace(view, half_size=view.half_size / _positive("zoom", zoom))
    if centre is None:
        view = through_the_middle(subject, view)
    else:
        view = replace(view, centre=_place(subject, centre))
    return Painter(view, (width, height), dpi), view


def figure_of(
    subject: Subject,
    name: str,
    time: float | None,
    painter: Painter,
    cut: View | None,
    limits: Any,
    log: bool | None,
    colours: str | None,
    level: float | None,
) -> Figure:
    """Draw a ``subject`` with a ``painter``. The other arguments are `postprocess.picture`'s."""
    times = subject.results.times
    index = -1 if time is None else int(np.abs(times - time).argmin())
    (scene,) = scenes_of(subject, name, [index], cut, log, level and _positive("level", level))
    assert scene.scale
    if colours is not None and colours not in colormaps:
        raise InputError(f"colours: {colours!r} is not a colour map of matplotlib.")
    scene.scale = replace(scene.scale, colours=colours or scene.scale.colours)
    if limits is not None:
        scene.scale = _limited(scene.scale, limits, log)
    return painter.figure(scene)


def _limited(scale: Scale, limits: Any, log: bool | None) -> Scale:
    low, high = _numbers("limits", limits, (2,), "the lowest and the highest value")
    if not low < high:
        raise InputError(f"limits: {low:g} is not below {high:g}.")
    if log and low <= 0:
        raise InputError(f"limits: a logarithmic scale cannot start at {low:g}.")
    return replace(scale, low=low, high=high, log=bool(log))


def _numbers(argument: str, given: Any, counts: tuple[int, ...], expected: str) -> Array:
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if len(numbers) not in counts or not np.isfinite(numbers).all():
        raise InputError(f"{argument}: expected {expected}, not {given!r}.")
    return numbers


def _positive(argument: str, given: Any) -> float:
    (value,) = _numbers(argument, given, (1,), "a positive number")
    if value <= 0:
        raise InputError(f"{argument}: expected a positive number, not {given!r}.")
    return float(value)


def _direction(argument: str, given: Any) -> Array:
    expected = f"a vector or one of {', '.join(_AXES)}"
    vector = _AXES.get(given, given) if isinstance(given, str) else given
    vector = _numbers(argument, vector, (3,), expected)
    if not vector.any():
        raise InputError(f"{argument}: the zero vector has no direction.")
    return vector / np.linalg.norm(vector)


def _place(subject: Subject, given: Any) -> Array:
    point = subject.names.get(given, given) if isinstance(given, str) else given
    expected = f"a point or one of {', '.join(subject.names)}"
    return np.pad(_numbers("centre", point, (2, 3), expected), (0, 1))[:3]


def write_charts(charts: Mapping[str, Figure], folder: Path, kind: str, overwrite: bool) -> None:
    """Save ``charts``, given by title, in a ``folder``. The rest is as in `save_curves`."""
    require_chart_kind(kind)
    if not charts:
        raise InputError("This run has no curves: it is steady, and has no centrelines.")
    paths: dict[Path, Figure] = {}
    for title, chart in charts.items():
        stem = "_".join(re.findall(r"\w+", title.lower()))[:_LONGEST_NAME]
        path = folder / f"{stem}.{kind}"
        paths[path.with_stem(f"{stem}_{len(paths)}") if path in paths else path] = chart
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Replace it (--overwrite), or choose another folder.")
    for path, chart in paths.items():
        with as_output_error(path):
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(path) as partial:
                save_chart(chart, partial, kind)


def write_gif(subject: Subject, path: Path, name: str, seconds: float, overwrite: bool) -> None:
    """Animate the quantity ``name`` of a ``subject``. The rest is as in `postprocess.animate`."""
    if path.suffix.lower() != ".gif":
        raise InputError(f"{path}: an animation is written as .gif.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Replace it (--overwrite), or choose another name.")
    if name not in subject.fields:
        known = ", ".join(subject.fields)
        raise InputError(f"quantity: the frames of this run can show {known}, not {name!r}.")
    frames = subject.results.frames_in_window()
    cut = through_the_middle(subject, subject.view) if is_inside(name) else None
    painter = Painter(subject.view, dpi=_GIF_DPI)
    scenes = scenes_of(subject, name, frames, cut)
    times = subject.results.times[frames]
    first, *others = (_still(painter, *pair) for pair in zip(scenes, times, strict=True))
    delay = 1000 * seconds / len(frames)
    with as_output_error(path), replacing(path) as partial:
        first.save(partial, "GIF", save_all=True, append_images=others, duration=delay, loop=0)


def _still(painter: Painter, scene: Scene, time: float) -> Image.Image:
    content = io.BytesIO()
    painter.figure(scene, f"t = {time:.4g} s").savefig(content, format="png")
    return Image.open(content).convert("RGB")
