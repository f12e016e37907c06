"""The 3D view of one run, or of several side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy.spatial import KDTree

from fsi_forms.devices.kinds import SHAPE_KINDS
from fsi_forms.display.camera import Array, View
from fsi_forms.display.content import Choice, Layer, Panel
from fsi_forms.display.shapes import segments_of, with_normals
from postprocess.quantities import QUANTITIES
from postprocess.report.pictures import frame_of_most_flow, streamlines
from postprocess.report.ranges import by_area, default_scale
from postprocess.report.subject import Subject, is_steady

# The fields of the frames that are played on the wall, with their titles.
_PLAYED = {
    "displacement": "Displacement of the wall",
    "von_mises": "Von Mises stress, on the wall's inner side",
    "wall_strain": "Wall strain, on the wall's inner side",
}
_SHEAR = "Wall shear stress"
_PRESSURE = "Pressure"
_RELATIVE_PRESSURE = "Pressure, less that at the inlet"
_LINES = "Pathlines"
_DEVICES = "Devices"
_DEVICE_COLOURS = (148, 103, 189), (31, 119, 180), (214, 39, 40), (44, 160, 44)
# A steady flow is played as about so many dashes along the length of the vessel.
_DASHES = 3
_PARTICLES = 1500
_STEPS = 48
# The lines of a plane vessel are raised from its plane by this share of its size, to be seen.
_LIFT = 1e-3


@dataclass(frozen=True)
class _Kind:
    """How a choice is coloured: as the ``quantity``, under a ``label``. See also `Choice`."""

    quantity: str
    label: str
    argument: str = ""


@dataclass
class RunView:
    """The layers of a ``subject``, which is one ``among`` so many runs in a view.

    ``kinds`` says how each title in the layers is coloured, and ``by_area`` samples it on the wall.
    """

    subject: Subject
    among: int = 1
    layers: list[Layer] = field(default_factory=list)
    kinds: dict[str, _Kind] = field(default_factory=dict)
    by_area: dict[str, tuple[Array, list[Array]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        subject = self.subject
        has_wall = bool(subject.wall.n_cells)
        self._wall: Layer | None = None
        if subject.wall.n_lines or not has_wall:
            lumen = subject.boundary()
            surface, origin = self._add(lumen, lumen["node"])
            nodes = lumen["node"][origin]
        if has_wall:
            self._wall, self._wall_origin = self._add(subject.wall, subject.wall_nodes)
            if not subject.wall.n_lines:
                surface, nodes = self._wall, subject.wall_nodes[self._wall_origin]
            for name in subject.maps:
                self.add_map(QUANTITIES[name].title, subject.map(name), self._kind(name))
            shear = np.array([subject.wall_shear(index) for index in self.subject.played])
            self.add_map(_SHEAR, shear, self._kind("wall_shear"))
        surface.otherwise = "outline"
        self._add_fields(surface, nodes)
        self._add_lines()
        if subject.devices.n_cells:
            self._add_devices()

    def panel(self, view: View, title: str = "") -> Panel:
        """Return its panel, as first seen in a ``view``, under a ``title``."""
        subject = self.subject
        cycle = subject.cycle
        peak = subject.results.times[frame_of_most_flow(subject)]
        first = (peak - cycle.start) / cycle.duration % 1
        names = subject.names | subject.device_names
        return Panel(self.layers, view, title, names, replace(cycle, first=first))

    def add_map(self, title: str, values: Array, kind: _Kind) -> None:
        """Offer ``values`` of a ``kind`` at the points of the wall, under a ``title``."""
        assert self._wall
        self._wall.values[title] = values[..., self._wall_origin]
        self.by_area[title] = by_area(self.subject.wall, values)
        self.kinds[title] = kind

    def add_change(self, values: Array) -> None:
        """Offer the ``values`` by which the wall's TAWSS differs from another run's."""
        label = f"Change of {self.subject.label('tawss')}"
        self.add_map("Difference of the TAWSS", values, _Kind("change", label))

    def _kind(self, name: str) -> _Kind:
        return _Kind(self.subject.kind_of(name), self.subject.label(name), name)

    def _add(self, surface: pv.PolyData, nodes: NDArray[np.int64]) -> tuple[Layer, Any]:
        """Add a ``surface`` through some ``nodes``. Return its layer, and its points' origins."""
        origin = np.arange(surface.n_points)
        if surface.n_lines:
            layer = Layer(self._lifted(surface.points), segments_of(surface))
        else:
            points, triangles, normals, origin = with_normals(surface)
            layer = Layer(points, triangles, normals)
        if "displacement" in self.subject.fields:
            read = self.subject.results.field
            layer.motion = np.array(
                [read("displacement", i, nodes[origin]) for i in self.subject.played]
            )
        self.layers.append(layer)
        return layer, origin

    def _lifted(self, points: Array) -> Array:
        if self.subject.summary["dimension"] == 3:
            return np.asarray(points, float)
        height = _LIFT * self.subject.lumen.length
        return np.pad(points[:, :2], ((0, 0), (0, 1)), constant_values=height)

    def _add_fields(self, layer: Layer, nodes: NDArray[np.int64]) -> None:
        subject = self.subject
        results = subject.results
        titles = {name: title for name, title in _PLAYED.items() if name in subject.fields}
        titles |= {name: f"{name}, at the wall" for name in subject.summary.get("tracers", {})}
        if subject.summary["dimension"] == 2:
            titles |= {"velocity": "Speed", "vorticity": "Vorticity"}
        for name, title in ({"pressure": _PRESSURE} | titles).items():
            if name == "displacement" and layer.motion is not None:
                values = [subject.shown(name, vectors) for vectors in layer.motion]
            else:
                values = [subject.field(name, index, nodes) for index in self.subject.played]
            layer.values[title] = np.array(values)
            self.kinds[title] = self._kind(name)
        if subject.inlet:
            # The small differences along the vessel then keep their digits, and can be seen.
            history = results.history
            times = results.times[self.subject.played]
            at_inlet = np.interp(times, history["time"], history[f"{subject.inlet}.pressure"])
            level = subject.shown("pressure", at_inlet)
            layer.values[_RELATIVE_PRESSURE] = layer.values.pop(_PRESSURE) - level[:, None]
            layer.shifts[_PRESSURE] = _RELATIVE_PRESSURE, level
            label = subject.label("pressure").replace(_PRESSURE, _RELATIVE_PRESSURE)
            self.kinds[_RELATIVE_PRESSURE] = _Kind("pressure", label)

    def _add_devices(self) -> None:
        shapes = self.subject.devices
        lumen = self.subject.lumen
        _, nearest = KDTree(lumen.points).query(shapes.points)
        layer, origin = self._add(shapes, lumen["node"][nearest])
        layer.values[_DEVICES] = shapes["kind"][origin].astype(float)

    def _add_lines(self) -> None:
        subject = self.subject
        kind = self._kind("velocity")
        if len(self.subject.played) > 1:
            paths = subject.pathlines(_PARTICLES // self.among, _STEPS)
            points = paths.point
            segments = paths.segments()
            speeds = paths.speeds()
            clock = (paths.time - subject.cycle.start) / subject.cycle.duration
            kind = replace(kind, argument="pathlines")
        elif is_steady(subject.summary) and (lines := streamlines(subject, -1)).n_cells:
            points, segments = lines.points, segments_of(lines)
            speeds = np.linalg.norm(lines["velocity"], axis=1)
            clock = np.asarray(lines["time"], float) * np.median(speeds) * _DASHES / lines.length
        else:
            return
        values = {_LINES: subject.shown("velocity", speeds)}
        self.layers.append(Layer(self._lifted(points), segments, values=values, clock=clock))
        self.kinds[_LINES] = kind


def choices_of(runs: Sequence[RunView]) -> list[Choice]:
    """Return what can be chosen in a view of some ``runs``, each on one scale for all of them."""
    kinds = {title: kind for run in runs for title, kind in run.kinds.items()}
    first = "TAWSS", _LINES, _SHEAR, _PRESSURE, _RELATIVE_PRESSURE
    choices = []
    for title in dict.fromkeys([*filter(kinds.__contains__, first), *kinds]):
        wholes = [v for run in runs for layer in run.layers for v in _values(layer, title)]
        samples = [run.by_area[title] for run in runs if title in run.by_area]
        wholes += [whole for whole, _ in samples]
        sacs = [sac for _, of_run in samples for sac in of_run]
        kind = kinds[title]
        scale = default_scale(kind.quantity, kind.label, wholes, sacs)
        choices.append(Choice(title, scale, kind.argument))
    if any(run.subject.devices.n_cells for run in runs):
        choices.append(Choice(_DEVICES, list(zip(SHAPE_KINDS, _DEVICE_COLOURS, strict=True))))
    return choices


def _values(layer: Layer, title: str) -> list[Array]:
    if title in layer.shifts:
        other, by = layer.shifts[title]
        return [layer.values[other] + by[:, None]]
    return [layer.values[title]] if title in layer.values else []
