"""The surfaces of a run and the values on them, read once for all its pictures and views."""

import math
from functools import cached_property
from itertools import islice

import numpy as np
import pyvista as pv
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from fsi_forms.display.camera import Array, View
from fsi_forms.display.content import Cycle
from postprocess.analysis.particles import Particles, drift_of
from postprocess.analysis.patches import facets_of
from postprocess.analysis.results import Results
from postprocess.files.folder import DEVICES
from postprocess.files.summary import Summary
from postprocess.files.vtk_reading import read_vtk
from postprocess.quantities import QUANTITIES

#: The fields of a frame that belong to a compliant wall.
OF_THE_WALL = "displacement", "von_mises", "principal_stress", "wall_strain"
# These arrays of wall.vtp are not drawn unless they are asked for.
_MINOR_MAPS = "area", "sac", "mean_shear", "y_plus"
# In a steady flow all other maps are zero, give or take rounding, or follow from these.
_STEADY_MAPS = "tawss", "tawss_error"
_MOST_PLAYED = 32
# A pathline that is only drawn takes steps of this share of a cell.
_STRIDE = 0.8


def is_steady(summary: Summary) -> bool:
    """Return whether the run with this ``summary`` has ended in a flow that does not change."""
    return not summary["step"] or (summary["constant_data"] and summary["state"] == "settled")


class Subject:
    """What can be drawn of some ``results``. Values are in clinical units, lengths in the run's."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.summary = results.summary
        self._boundaries: dict[str, pv.PolyData] = {}

    @cached_property
    def lumen(self) -> pv.UnstructuredGrid:
        """The fluid in the last frame, in its reference position."""
        return self.results.frame(region="fluid")

    @cached_property
    def fields(self) -> list[str]:
        """The names of the quantities and the tracers that the frames hold."""
        known = QUANTITIES.keys() | self.summary.get("tracers", {}).keys()
        return [name for name in self.lumen.array_names if name in known]

    @cached_property
    def wall(self) -> pv.PolyData:
        """The wall with its averages. It is empty until the run has written it."""
        return self.results.wall if (self.results.folder / "wall.vtp").exists() else pv.PolyData()

    @cached_property
    def wall_nodes(self) -> NDArray[np.int64]:
        """The key of each point of the `wall`."""
        boundary = self.boundary()
        return np.asarray(boundary["node"])[KDTree(boundary.points).query(self.wall.points)[1]]

    @cached_property
    def devices(self) -> pv.PolyData:
        """The shapes of the devices, with the numbers of their ``device`` and their ``kind``."""
        path = self.results.folder / DEVICES
        return read_vtk(path) if path.exists() else pv.PolyData()

    @cached_property
    def device_names(self) -> dict[str, Array]:
        """The position of each of the `devices`."""
        shapes = self.devices
        if not shapes.n_cells:
            return {}
        names = list(self.summary["devices"])
        numbers = shapes["device"]
        return {names[k]: shapes.points[numbers == k].mean(axis=0) for k in np.unique(numbers)}

    @cached_property
    def maps(self) -> list[str]:
        """The names of the averages on the `wall` that say something about this run."""
        stored = self.wall.point_data if self.wall.n_cells else {}
        names = [n for n in stored if n in QUANTITIES and n not in _MINOR_MAPS and stored[n].any()]
        return [name for name in names if name in _STEADY_MAPS or not is_steady(self.summary)]

    @cached_property
    def frames(self) -> list[int]:
        """The frames of the last cycle or of the run, or the one frame of a steady flow."""
        frames = self.results.frames_in_window()
        return frames[-1:] if is_steady(self.summary) else frames

    @cached_property
    def cycle(self) -> Cycle:
        """The span that is played, which is the last cycle or else the run."""
        summary = self.summary
        start, end = summary["window"]
        if len(self.played) < 2:
            return Cycle(0.0, 1.0)
        if summary["cycles"]:
            start = end - (summary["period"] or 0)
        return Cycle(start, end - start, self.results.times[self.played], bool(summary["cycles"]))

    @cached_property
    def played(self) -> list[int]:
        """The frames of the `cycle`."""
        frames = self.frames
        if self.summary["cycles"]:
            start = self.summary["window"][1] - (self.summary["period"] or 0)
            after = self.results.times > start + (self.summary["step"] or 0) / 2
            frames = [index for index in frames if after[index]] or frames[-1:]
        return frames[:: math.ceil(len(frames) / _MOST_PLAYED)]

    @cached_property
    def inlet(self) -> str | None:
        """The name of the widest inlet, or else of the widest open face."""
        faces = self.summary["openings"]
        return max(
            faces, key=lambda f: (faces[f]["kind"] == "inflow", faces[f]["area"]), default=None
        )

    @cached_property
    def names(self) -> dict[str, Array]:
        """The position of each open face, and of each sac."""
        faces = self.summary["openings"]
        names = {name: np.pad(face["centre"], (0, 3))[:3] for name, face in faces.items()}
        sacs = self.summary.get("sacs", {})
        return names | {name: np.array([sac[axis] for axis in "xyz"]) for name, sac in sacs.items()}

    @cached_property
    def extent(self) -> Array:
        """The points that a picture must hold."""
        surfaces = [self.boundary(region, -1) for region in {"fluid", self.wall_region}]
        return np.vstack([surface.points for surface in surfaces]).astype(float)

    @cached_property
    def view(self) -> View:
        """The view in which the report draws the run."""
        start = self.names[self.inlet] if self.inlet else self.extent[0]
        return View.of(self.extent, self.summary["dimension"], start)

    @property
    def mesh_moves(self) -> bool:
        """Whether the fluid's mesh follows the wall. A membrane moves by itself."""
        return "displacement" in self.fields and not self.summary["membrane"]

    @property
    def wall_region(self) -> str:
        """The region on whose surface the fields of a compliant wall are drawn."""
        return "solid" if "von_mises" in self.fields and not self.summary["membrane"] else "fluid"

    def boundary(self, region: str = "fluid", index: int | None = None) -> pv.PolyData:
        """Return the surface of a ``region``, at rest or where it is in the frame ``index``."""
        if region not in self._boundaries:
            grid = self.lumen if region == "fluid" else self.results.frame(region=region)
            bare = pv.UnstructuredGrid(grid.cells, grid.celltypes, grid.points)
            bare["node"] = grid["node"]
            self._boundaries[region] = bare.extract_surface(
                algorithm="dataset_surface", pass_pointid=False, pass_cellid=False
            )
        surface = self._boundaries[region]
        return surface if index is None else self.moved(surface, surface["node"], index)

    def moved(self, surface: pv.PolyData, nodes: NDArray[np.int64], index: int) -> pv.PolyData:
        """Return a ``surface`` through some ``nodes``, where it is in the frame ``index``."""
        if not self.mesh_moves:
            return surface
        moved = surface.copy()
        moved.points = surface.points + self.results.field("displacement", index, nodes)
        return moved

    def pathlines(self, count: int, steps: int) -> Particles:
        """Follow a ``count`` of particles for so many ``steps`` of the `cycle`'s several frames."""
        drift = drift_of(self.results, self.lumen, self.played, self.cycle)
        followed = drift.followed(drift.scattered(count), _STRIDE)
        return Particles.along_paths(islice(followed, steps))

    def kind_of(self, name: str) -> str:
        """Return the quantity of the array ``name``, which for a tracer is not its name."""
        if tracer := self.summary.get("tracers", {}).get(name):
            return "residence_time" if tracer["source"] else "concentration"
        return name

    def label(self, name: str) -> str:
        """Return the title and the unit of the array ``name``."""
        return QUANTITIES[self.kind_of(name)].clinical(self.summary["units"])[1]

    def shown(self, name: str, stored: NDArray[np.floating]) -> Array:
        """Return the number to draw for each of the ``stored`` values of an array ``name``."""
        values = np.asarray(stored, float)
        if values.ndim == 2:
            values = values[:, 0] if name == "principal_stress" else np.linalg.norm(values, axis=1)
        return QUANTITIES[self.kind_of(name)].clinical(self.summary["units"])[0] * values

    def field(self, name: str, index: int, nodes: NDArray[np.int64]) -> Array:
        """Return the field ``name`` of the frame ``index`` at some ``nodes``."""
        return self.shown(name, self.results.field(name, index, nodes))

    def map(self, name: str) -> Array:
        """Return the average ``name`` on the `wall`, as its mean around each node."""
        return self._smoothing @ self.shown(name, self.wall[name])

    def wall_shear(self, index: int) -> Array:
        """Return the shear on the `wall` in the frame ``index``, as its mean around each node."""
        return self._smoothing @ self.field("wall_shear", index, self.wall_nodes)

    @cached_property
    def _smoothing(self) -> sparse.csr_array:
        """The mean over the facets around each node, since shear scatters from node to node."""
        facets = facets_of(self.wall)
        rows = np.arange(len(facets)).repeat(facets.shape[1])
        shape = len(facets), self.wall.n_points
        corners = sparse.csr_array((np.ones(facets.size), (rows, facets.ravel())), shape)
        sums = corners.T @ corners
        return sparse.csr_array(sparse.diags_array(1 / sums.sum(axis=1).clip(min=1)) @ sums)
