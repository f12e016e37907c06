"""The scene of each quantity of a run, and the choice of those that its report shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyvista as pv

from fsi_forms import InputError
from fsi_forms.display.camera import Array, View
from postprocess.files.vtk_xml import in_3d
from postprocess.quantities import QUANTITIES
from postprocess.report.ranges import default_scale, wall_scale
from postprocess.report.scenes import Picture, Scene
from postprocess.report.subject import OF_THE_WALL, Subject, is_steady

# The averages on the wall that get a fixed picture, with its title and its caption.
_MAPS = {
    "tawss": ("Time-averaged wall shear stress", "The mean friction of the blood on the wall."),
    "tawss_error": ("Error of the TAWSS", "How far its mean over a small patch may be off."),
    "osi": (
        "Oscillatory shear index",
        "It is 0 where the shear keeps its direction, and 0.5 where its mean is zero.",
    ),
    "rrt": ("Relative residence time", "It is high where the shear is weak and oscillates."),
}
# These vanish on the wall or say little there, so they are drawn on a cut through the lumen.
_INSIDE = "vorticity", "eddy_viscosity"
_STREAMLINES = 140
_PATHLINES = 200
_PATHLINE_STEPS = 150
# Streamlines step by half a cell in a mesh of so many cells, and by less in a coarser one.
_FINE_MESH = 100_000


def pictures(subject: Subject) -> list[Picture]:
    """Return the pictures that the report of a ``subject`` shows."""
    results = subject.results
    summary = subject.summary
    history = results.history
    pressures = history[[f"{face}.pressure" for face in summary["openings"]]]
    anatomy = Scene(subject.boundary(), names=subject.names)
    found = [
        Picture("The vessel", "The lumen, with the names of its open faces and any sacs.", anatomy)
    ]
    if subject.devices.n_cells:
        scene = Scene(subject.devices, outline=subject.boundary(), names=subject.device_names)
        found.append(Picture("The devices", "They are drawn where they act on the mesh.", scene))

    def add(title: str, name: str, peak_of: Any, when: str, cut: View | None = None) -> None:
        index = frame_of_peak(subject, peak_of)
        (scene,) = scenes_of(subject, name, [index], cut)
        caption = "" if is_steady(summary) else f"At {results.times[index]:.4g} s, {when}."
        found.append(Picture(title, caption, scene))

    add("Streamlines", "velocity", _flows(subject), "the stored frame with the most flow")
    highest = pressures.max(axis=1).fillna(0)
    add("Pressure", "pressure", highest, "the stored frame with the highest pressure")
    for name in filter(subject.maps.__contains__, _MAPS):
        found.append(Picture(*_MAPS[name], *scenes_of(subject, name, [-1])))
    largest = "when the lumen's volume is largest"
    for title, name, when in (
        ("Wall motion", "displacement", largest),
        ("Wall stress", "von_mises", largest),
        ("Wall strain", "wall_strain", largest + ", from the imaged shape"),
    ):
        if name in subject.fields:
            add(title, name, history["volume"], when)
    for name in summary.get("tracers", {}):
        found += _tracer_pictures(subject, name)
    return found


def frame_of_peak(subject: Subject, series: Any) -> int:
    """Return the frame of a ``subject`` in which a ``series`` of its history is highest."""
    results = subject.results
    values = np.interp(results.times[subject.frames], results.history["time"], series)
    return subject.frames[int(values.argmax())]


def frame_of_most_flow(subject: Subject) -> int:
    """Return the frame of a ``subject`` in which most blood passes its open faces."""
    return frame_of_peak(subject, _flows(subject))


def _flows(subject: Subject) -> Any:
    columns = [f"{face}.flow" for face in subject.summary["openings"]]
    return subject.results.history[columns].abs().sum(axis=1)


def _tracer_pictures(subject: Subject, name: str) -> list[Picture]:
    """Return a tracer's last frame on the wall, and on a cut through the lumen."""
    scenes = {"at the wall": _scene(subject, name, -1, None)}
    if subject.summary["dimension"] == 3:
        scenes["on a cut"] = _scene(subject, name, -1, through_the_middle(subject, subject.view))
    _share_scale(subject, name, list(scenes.values()), None)
    caption = f"At the end of the run, {subject.results.times[-1]:.4g} s."
    return [Picture(f"{name} {where}", caption, scene) for where, scene in scenes.items()]


def through_the_middle(subject: Subject, view: View) -> View:
    """Return a ``view`` whose centre is at the depth of the middle of a ``subject``'s lumen."""
    depth = np.median(view.project(np.asarray(subject.lumen.points))[:, 2])
    return View(view.centre + depth * view.axes[2], view.axes, view.half_size)


def is_inside(name: str) -> bool:
    """Return whether the quantity ``name`` is drawn on a cut unless it is asked for otherwise."""
    return name in _INSIDE


def scenes_of(
    subject: Subject,
    name: str,
    frames: Sequence[int],
    cut: View | None = None,
    log: bool | None = None,
    level: float | None = None,
) -> list[Scene]:
    """Return a scene of the quantity ``name`` in each of the ``frames``, all on one scale.

    The lumen is ``cut`` through the centre of a view, if one is given. ``log`` overrides the choice
    of a logarithmic scale, and ``level`` that of the Q-criterion on the vortices.
    """
    maps = [n for n in subject.wall.point_data if n in QUANTITIES] if subject.wall.n_cells else []
    known = [n for n in subject.fields if n != "wall_shear" or maps] + [*maps, "pathlines"]
    if name not in known:
        raise InputError(f"quantity: this run can show {', '.join(known)}, not {name!r}.")
    if cut and (name in maps or name in ("wall_shear", "pathlines", *OF_THE_WALL)):
        raise InputError(f"cut: {name} cannot be drawn on a cut through the lumen.")
    if name == "pathlines":
        scenes = [_by_speed(subject, _pathlines(subject), None)]
        _share_scale(subject, "velocity", scenes, log)
    elif name == "q_criterion" and not cut and subject.summary["dimension"] == 3:
        vortices = subject.results.vortices
        level = vortices().field_data["level"][0] if level is None else level
        scenes = [_by_speed(subject, vortices(index, level=level), index) for index in frames]
        note = f" where Q = {level:.3g}" + " /s²" * bool(subject.summary["units"])
        _share_scale(subject, "velocity", scenes, log, note)
    else:
        scenes = [_scene(subject, name, index, cut) for index in frames]
        _share_scale(subject, name, scenes, log)
    return scenes


def _pathlines(subject: Subject) -> pv.PolyData:
    if is_steady(subject.summary):
        return streamlines(subject, -1)
    if len(subject.played) < 2:
        raise InputError("quantity: pathlines need several frames; see output.fields_every.")
    paths = subject.pathlines(_PATHLINES, _PATHLINE_STEPS)
    lines = pv.PolyData(in_3d(paths.point), lines=np.insert(paths.segments(), 0, 2, axis=1))
    lines["velocity"] = paths.speeds()
    return lines


def _by_speed(subject: Subject, drawn: pv.PolyData, index: int | None) -> Scene:
    speeds = subject.shown("velocity", drawn["velocity"]) if drawn.n_cells else np.zeros(0)
    return Scene(drawn, speeds, outline=subject.boundary("fluid", index))


def _share_scale(
    subject: Subject, name: str, scenes: list[Scene], log: bool | None, note: str = ""
) -> None:
    values = [scene.values for scene in scenes if scene.values is not None]
    kind = subject.kind_of(name)
    label = subject.label(name) + note
    if name == "wall_shear" or name not in subject.fields:
        scale = wall_scale(kind, label, (subject.wall, np.array(values)), log=log)
    else:
        scale = default_scale(kind, label, [np.concatenate(values)], log=log)
    for scene in scenes:
        scene.scale = scale


def _scene(subject: Subject, name: str, index: int, cut: View | None) -> Scene:
    is_plane = subject.summary["dimension"] == 2
    if name not in subject.fields:
        outline = subject.boundary() if is_plane else None
        return Scene(subject.wall, subject.map(name), outline=outline)
    boundary = subject.boundary(subject.wall_region if name in OF_THE_WALL else "fluid", index)
    if name == "wall_shear":
        wall = subject.moved(subject.wall, subject.wall_nodes, index)
        return Scene(wall, subject.wall_shear(index), outline=boundary if is_plane else None)
    if not (cut or name == "velocity" or name in subject.lumen.cell_data):
        return Scene(boundary, subject.field(name, index, boundary["node"]))
    if name == "velocity" and not cut:
        return _by_speed(subject, streamlines(subject, index), index)
    if cut and not is_plane:
        drawn = _lumen_with(subject, name, index).slice(normal=cut.axes[2], origin=cut.centre)
    else:
        drawn = _lumen_with(subject, name, index).extract_surface(algorithm="dataset_surface")
    values = subject.shown(name, drawn[name]) if drawn.n_cells else np.zeros(0)
    return Scene(drawn, values, outline=boundary)


def _lumen_with(subject: Subject, name: str, index: int) -> pv.UnstructuredGrid:
    """Return the lumen in the frame ``index``, with the one array ``name`` at its points."""
    lumen = subject.lumen
    if name in lumen.cell_data:
        frame = subject.results.frame(index, region="fluid", deformed=True)
        return frame.cell_data_to_point_data()
    bare = pv.UnstructuredGrid(lumen.cells, lumen.celltypes, lumen.points)
    bare[name] = subject.results.field(name, index, lumen["node"])
    return subject.moved(bare, lumen["node"], index)


def streamlines(subject: Subject, index: int) -> pv.PolyData:
    """Return lines of the frame ``index`` through points all over the lumen, eddies included."""
    lumen = _lumen_with(subject, "velocity", index)
    speed = np.linalg.norm(lumen["velocity"], axis=1).max()
    if speed == 0:
        return pv.PolyData()
    # The speed at which a line ends is absolute, so the peak is scaled to one.
    lumen["direction"] = lumen["velocity"] / speed
    count = _STREAMLINES if np.ptp(lumen.points[:, 2]) else _STREAMLINES // 3
    lines = lumen.streamlines_from_source(
        pv.PolyData(_seeds(lumen, count)),
        vectors="direction",
        max_length=3 * lumen.length,
        integrator_type=2,
        initial_step_length=0.5 * np.clip((lumen.n_cells / _FINE_MESH) ** (1 / 3), 0.3, 1),
        terminal_speed=1e-3,
        compute_vorticity=False,
        interpolator_type="cell",
    )
    lines["time"] = lines["IntegrationTime"] / speed
    return lines


def _seeds(lumen: pv.UnstructuredGrid, count: int) -> Array:
    random = np.random.default_rng(0)
    candidates = random.integers(lumen.n_cells, size=20 * count)
    sizes = lumen.extract_cells(candidates).compute_cell_sizes(length=False)
    # Less than in proportion to size, since small branches have small cells.
    weights = np.sqrt(np.abs(sizes["Volume"]) + np.abs(sizes["Area"]))
    chosen = random.choice(sizes.n_cells, count, p=weights / weights.sum())
    nodes = sizes.cell_connectivity.reshape(sizes.n_cells, -1)[chosen]
    shares = random.dirichlet(np.ones(nodes.shape[1]), count)
    return np.einsum("cn,cnk->ck", shares, np.asarray(sizes.points)[nodes])
