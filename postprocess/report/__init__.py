"""The report of a result folder, and single pictures and animations of it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fsi_forms import InputError
from fsi_forms.files import write_atomically
from postprocess.analysis.along import is_vessel
from postprocess.analysis.results import Results, open_results
from postprocess.files import table
from postprocess.files.storage import as_output_error

# The modules that draw load matplotlib and VTK, which a run's start should not wait for.
if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from postprocess.analysis.along.tables import AlongVessel


def write_report(folder: str | os.PathLike[str], *, centreline_failure: str | None = None) -> Path:
    """Write report.html, a single page that needs no network. Not collective.

    If the folder has centrelines, along_vessel.csv and narrowings.csv are written too.

    Args:
        folder: a result folder.
        centreline_failure: a sentence for the page on why no centrelines could be found.

    Returns:
        The path of the page, which is in the folder.

    Raises:
        InputError: if the folder is not a result of fsi-forms.
        OutputError: if a file cannot be written.
    """
    from postprocess.report.circulation import ffr_sections
    from postprocess.report.page import compose

    results = open_results(folder)
    along = centreline_failure or _along_or_reason(results)
    page = compose(results, along)
    path = results.folder / "report.html"
    if along is not None and not isinstance(along, str):
        _write_table(results.folder / "along_vessel.csv", along.sections)
        _write_table(results.folder / "narrowings.csv", along.narrowings)
        if (reserve := ffr_sections(along, results.summary)) is not None:
            _write_table(results.folder / "ffr.csv", reserve)
    with as_output_error(path):
        write_atomically(path, page)
    return path


def _write_table(path: Path, rows: "pd.DataFrame") -> None:
    with as_output_error(path):
        table.write(path, rows.columns, rows.to_numpy(dtype=object, na_value=None))


def _along_or_reason(results: Results) -> "AlongVessel | str | None":
    if not is_vessel(results.summary):
        return None
    try:
        return results.along_vessel()
    except InputError as error:
        return str(error).replace(f"{results.folder.parent}/", "")
    # Whatever goes wrong with an odd geometry, a finished run must still get its report.
    except Exception as error:
        return f"The sections could not be cut: {error!r}."


def picture(
    folder: str | os.PathLike[str],
    quantity: str,
    time: float | None = None,
    *,
    camera: str | Sequence[float] | None = None,
    up: str | Sequence[float] | None = None,
    centre: str | Sequence[float] | None = None,
    span: float | None = None,
    zoom: float = 1.0,
    limits: tuple[float, float] | None = None,
    log: bool | None = None,
    colours: str | None = None,
    cut: bool | None = None,
    level: float | None = None,
    size: float | tuple[float, float] | None = None,
    dpi: float = 300,
) -> "Figure":
    """Draw one picture in clinical units, by default as the report does. Not collective.

    Args:
        folder: a result folder.
        quantity: any array of wall.vtp or of the frames, such as ``"tawss"`` or ``"pressure"``.
            ``"velocity"`` is drawn as streamlines, ``"q_criterion"`` as the surfaces of the
            vortices, and any other vector by its length. ``"pathlines"`` can be drawn too.
        time: the frame nearest to this time is drawn, and by default the last.
        camera: the side from which the vessel is seen: a vector that points to the viewer, or an
            axis such as ``"x"`` or ``"-z"``.
        up: the direction that points up in the picture, given in the same way.
        centre: the point in the middle of the picture, in the run's unit, or the name of an open
            face or a sac.
        span: the length that the picture's width covers, in the run's unit. By default the picture
            just holds the vessel.
        zoom: a factor by which it is then enlarged.
        limits: the values at the two ends of the colour bar, in the unit of its label.
        log: whether the scale is logarithmic. Without ``limits``, that of the shear and of the RRT
            is by default if their values are far apart.
        colours: the name of one of matplotlib's colour maps.
        cut: whether to show the plane through the centre that faces the viewer. This is the default
            for the vorticity and the eddy viscosity.
        level: the Q-criterion on the surfaces of the vortices, as in `Results.vortices`.
        size: the width in inches, or the width and the height.
        dpi: the number of pixels in an inch.

    Returns:
        A matplotlib figure. If it is saved as PDF or SVG, its legend stays text.

    Raises:
        InputError: if the run has no such quantity, or an argument is not valid.
    """
    from postprocess.report import single
    from postprocess.report.pictures import is_inside
    from postprocess.report.subject import Subject

    subject = Subject(open_results(folder))
    view = single.view_for(subject, camera, up)
    painter, plane = single.painter_for(subject, view, centre, span, zoom, size, dpi)
    is_cut = is_inside(quantity) if cut is None else cut
    return single.figure_of(
        subject, quantity, time, painter, plane if is_cut else None, limits, log, colours, level
    )


def curves(folder: str | os.PathLike[str]) -> "dict[str, Figure]":
    """Return the charts of a run's report, to be changed or saved one by one. Not collective.

    Args:
        folder: a result folder.

    Returns:
        The matplotlib figure of each chart, by its title.

    Raises:
        InputError: if the folder is not a result of fsi-forms.
    """
    from postprocess.report.page import charts_of

    results = open_results(folder)
    return charts_of(results, _along_or_reason(results))


def require_chart_kind(kind: str) -> None:
    """Raise ``InputError`` unless a chart can be saved as this ``kind`` of file."""
    if kind not in ("pdf", "svg"):
        raise InputError(f"curves are saved as pdf or svg, and not as {kind!r}.")


def save_curves(
    folder: str | os.PathLike[str],
    target: str | os.PathLike[str] | None = None,
    kind: str = "pdf",
    *,
    overwrite: bool = False,
) -> Path:
    """Write each chart of a run's report to a file that is named after it. Not collective.

    Args:
        folder: a result folder.
        target: the folder for the files. The default is ``curves`` in the result folder.
        kind: ``"pdf"`` or ``"svg"``.
        overwrite: whether to replace files that exist.

    Returns:
        The folder with the files.

    Raises:
        InputError: if the run has no curves, or one of the files exists.
        OutputError: if a file cannot be written.
    """
    from postprocess.report.single import write_charts

    path = Path(folder, "curves") if target is None else Path(target)
    write_charts(curves(folder), path, kind, overwrite)
    return path


def animate(
    folder: str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    quantity: str = "velocity",
    *,
    seconds: float = 3.0,
    overwrite: bool = False,
) -> Path:
    """Write a GIF of the last cycle, or of the run if it has none. Not collective.

    Args:
        folder: a result folder.
        path: the file to write. The default is ``QUANTITY.gif`` in the folder.
        quantity: any field of the frames, which is drawn as by `picture`.
        seconds: how long one loop of the animation lasts.
        overwrite: whether to replace a file that exists.

    Returns:
        The path of the file.

    Raises:
        InputError: if the run has no such quantity, or the file exists.
        OutputError: if the file cannot be written.
    """
    from postprocess.report.single import write_gif
    from postprocess.report.subject import Subject

    results = open_results(folder)
    target = Path(path or results.folder / f"{quantity}.gif")
    write_gif(Subject(results), target, quantity, seconds, overwrite)
    return target
