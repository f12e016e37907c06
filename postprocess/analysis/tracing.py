"""The pathlines of a run, and the faces by which its blood leaves."""

import math
from collections.abc import Iterator

import numpy as np
import pyvista as pv
from numpy.typing import ArrayLike

from fsi_forms import InputError
from fsi_forms.display.camera import Array
from fsi_forms.display.content import Cycle
from postprocess.analysis.particles import Particles, Seeds, drift_of, in_simplices
from postprocess.analysis.results import Results
from postprocess.files.vtk_xml import in_3d

# A step covers at most this share of a cell.
_STRIDE = 0.25
# In a steady flow, blood is followed until the lumen's volume has passed so many times. Where
# little passes, the second limit holds: the fastest blood goes so many times the lumen's size.
_TURNOVERS = 3.0
_MOST_CROSSINGS = 100


class Flow:
    """The velocity of some ``results`` at any time, linear between their frames.

    The last cycle repeats for ever, and so does the last frame of a flow that has settled. Any
    other flow ends with its frames, unless it ``repeats`` them as if they were a cycle.

    Attributes:
        start: the time at which the flow begins.
        span: its period, its duration, or if it is steady the time that renews its blood.
        period: the time after which its frames repeat, if they do and there are several.
    """

    def __init__(self, results: Results, repeats: bool = False) -> None:
        summary = results.summary
        if not summary["steps"]:
            raise InputError(f"{results.folder} has no steps yet.")
        self._summary = summary
        self._lumen = in_simplices(results.frame(region="fluid"), summary["dimension"])
        frames = results.frames_in_window()
        self.start, last = summary["window"]
        self.period = None
        has_end = False
        if not summary["step"] or summary["state"] == "settled" or (repeats and len(frames) < 2):
            frames = frames[-1:]
            self.span = _renewal_time(results, self._lumen)
        elif len(frames) < 2:
            raise InputError(
                f"{results.folder} has too few frames to follow the blood; see output.fields_every."
            )
        elif summary["cycles"] or repeats:
            self.span = self.period = last - self.start
        else:
            self.start = results.times[frames[0]]
            self.span = results.times[frames[-1]] - self.start
            has_end = True
        cycle = Cycle(self.start, self.span, results.times[frames], repeats=not has_end)
        self._drift = drift_of(results, self._lumen, frames, cycle)
        self._lumen.clear_data()

    def at(self, time: float) -> pv.UnstructuredGrid:
        """Return the lumen as it is at a ``time``, with ``velocity`` and its points ``at_rest``."""
        drift = self._drift
        grid = self._lumen.copy(deep=False)
        grid.point_data["velocity"] = in_3d(drift.nodal(drift.velocities, time))
        grid.point_data["at_rest"] = in_3d(drift.points)
        if drift.displacements is not None:
            moved = drift.points + drift.nodal(drift.displacements, time)
            grid.SetPoints(pv.vtk_points(in_3d(moved)))
        return grid

    def scattered(self, count: int, start: float | None) -> Seeds:
        """Return so many seeds all through the lumen, at a ``start`` or else through a cycle."""
        seeds = self._drift.scattered(count)
        if start is None and self.period:
            return seeds
        return seeds._replace(times=np.full(count, self.start if start is None else start))

    def seeds(self, points: ArrayLike, times: ArrayLike) -> Seeds:
        """Return the seeds at some ``points`` and ``times``, of which few should be different."""
        points = np.atleast_2d(np.asarray(points, float))
        if points.ndim != 2 or points.shape[1] not in (2, 3) or not len(points):
            raise InputError("seeds: expected a point of two or three coordinates in each row.")
        times = np.broadcast_to(times, len(points)).astype(float)
        cells = np.full(len(points), -1)
        places = np.zeros((len(points), 3))
        for time in np.unique(times):
            lumen = self.at(time)
            lumen.cell_data["cell"] = np.arange(lumen.n_cells)
            found = pv.PolyData(in_3d(points[times == time])).sample(lumen)
            cells[times == time] = np.where(found["vtkValidPointMask"], found["cell"], -1)
            places[times == time] = found["at_rest"]
        return Seeds(cells, places[:, : self._summary["dimension"]], times)

    def paths(self, seeds: Seeds, duration: float) -> pv.PolyData:
        """Return the lines from some ``seeds``, with ``seed``, ``time`` and ``velocity``."""
        if (seeds.cells < 0).all():
            raise InputError("seeds: none of them lies in the lumen; give them in the run's unit.")
        every = Particles.along_paths(self._followed(seeds, duration))
        counts = np.bincount(every.seed)
        is_on_line = counts[every.seed] > 1
        counts = counts[counts > 1]
        if not len(counts):
            return pv.PolyData()
        cells = np.insert(np.arange(counts.sum()), np.cumsum(counts) - counts, counts)
        lines = pv.PolyData(in_3d(every.point[is_on_line]), lines=cells)
        lines["seed"] = every.seed[is_on_line]
        lines["time"] = every.time[is_on_line]
        lines["velocity"] = in_3d(every.velocity[is_on_line])
        return lines

    def exits(self, seeds: Seeds, duration: float) -> list[str | None]:
        """Return for each of some ``seeds`` the open face by which its blood leaves, if any."""
        times = np.full(len(seeds.times), np.inf)
        cells = seeds.cells.copy()
        points = seeds.places.copy()
        for found in self._followed(seeds, duration):
            times[found.seed] = found.time
            cells[found.seed] = found.cell
            points[found.seed] = found.point
        is_gone = times < np.minimum(seeds.times + duration, self._drift.end)
        faces = self._summary["openings"]
        centres = in_3d(np.array([face["centre"] for face in faces.values()]))
        diameters = np.array([face["diameter"] for face in faces.values()])
        distances = np.linalg.norm(in_3d(points)[:, None] - centres, axis=2)
        # A particle that vanishes far from every face has been carried into the wall.
        has_left = is_gone & ((distances - diameters).min(axis=1) < self._drift.extents(cells))
        nearest = (distances - diameters / 2).argmin(axis=1)
        return [list(faces)[k] if left else None for k, left in zip(nearest, has_left, strict=True)]

    def _followed(self, seeds: Seeds, duration: float) -> Iterator[Particles]:
        end = self._drift.end
        if not 0 < duration < math.inf:
            raise InputError(f"duration: expected a positive time, not {duration}.")
        if end < math.inf and not self.start <= seeds.times.min() <= seeds.times.max() < end:
            raise InputError(f"start: the frames reach from {self.start:g} to {end:g}.")
        return self._drift.followed(seeds, _STRIDE, duration)


def _renewal_time(results: Results, lumen: pv.UnstructuredGrid) -> float:
    """Return how long the blood of a steady flow is followed, whose last frame is ``lumen``."""
    speeds: Array = np.linalg.norm(lumen["velocity"], axis=1)
    if not speeds.any():
        return 1.0
    passing = sum(abs(face["mean_flow"]) for face in results.summary["faces"].values()) / 2
    turnover = results.history["volume"].iloc[-1] / passing if passing else math.inf
    return float(min(_TURNOVERS * turnover, _MOST_CROSSINGS * lumen.length / speeds.max()))
