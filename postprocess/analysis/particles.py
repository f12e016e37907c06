"""Particles of blood in the stored frames of a flow.

Each particle has its own time and steps by the size of its own cell, so fifty steps serve a whole
cycle in a view. VTK's tracer takes all through the same times, at the pace of the fastest. They
move in the mesh at rest, and are found by walking from cell to cell.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from fsi_forms.display.camera import Array
from fsi_forms.display.content import Cycle
from fsi_forms.display.shapes import Indices
from postprocess.analysis.results import Results

# A particle that is not found within so many cells is lost.
_LONGEST_WALK = 24
# The seeds are chosen from so many times as many cells.
_CANDIDATES = 8
# Blood at rest is seeded as if it had this share of the mean speed.
_AT_REST = 0.15
# At a stride of 1, a step covers at most this share of the cycle.
_OF_A_CYCLE = 1 / 48


class Seeds(NamedTuple):
    """The ``cells`` in which particles start, or -1, their ``places`` at rest, and their times."""

    cells: Indices
    places: Array
    times: Array

    def only(self, rows: np.ndarray) -> "Seeds":
        """Return those that some ``rows`` select."""
        return Seeds(self.cells[rows], self.places[rows], self.times[rows])


class Particles(NamedTuple):
    """Some particles: the index of each one's ``seed``, and its cell, time, place and velocity."""

    seed: Indices
    cell: Indices
    time: Array
    point: Array
    velocity: Array

    @classmethod
    def along_paths(cls, steps: Iterable["Particles"]) -> Self:
        """Return the particles of all these ``steps``, path after path."""
        columns = [np.concatenate(column) for column in zip(*steps, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return cls(*(column[order] for column in columns))

    def segments(self) -> Indices:
        """Return the pairs of rows that follow each other on one path."""
        starts = np.flatnonzero(np.diff(self.seed) == 0)
        return np.column_stack([starts, starts + 1])

    def speeds(self) -> Array:
        """Return the magnitude of each velocity."""
        return np.linalg.norm(self.velocity, axis=1)


@dataclass
class Drift:
    """A flow in simplices with these ``cells`` and, at rest, these ``points``.

    ``velocities`` and any ``displacements`` have the vectors of each frame of the ``cycle``.
    """

    points: Array
    cells: Indices
    cycle: Cycle
    velocities: NDArray[np.floating]
    displacements: NDArray[np.floating] | None = None

    def __post_init__(self) -> None:
        self._neighbours = _neighbours(self.cells, len(self.points))

    @property
    def end(self) -> float:
        """The time at which the flow ends, which is infinite if it repeats."""
        return np.inf if self.cycle.repeats else float(self.cycle.times[-1])

    def followed(
        self, seeds: Seeds, stride: float, duration: float = np.inf
    ) -> Iterator[Particles]:
        """Yield the particles after each step, until they have left or the flow has ended.

        Args:
            seeds: where and when they start.
            stride: the share of its cell's longest extent that a particle may cover in a step.
            duration: the longest time for which each is followed.
        """
        ends = np.minimum(seeds.times + duration, self.end)
        numbers = np.flatnonzero(seeds.cells >= 0)
        now = seeds.only(numbers)
        while len(numbers):
            cells, weights = self._located(now.places, now.cells)
            inside = cells >= 0
            numbers = numbers[inside]
            now = now._replace(cells=cells).only(inside)
            rates, positions, velocities = self._motion(now.cells, weights[inside], now.times)
            yield Particles(numbers, now.cells, now.times, positions, velocities)
            pace = np.linalg.norm(rates, axis=1) / self.extents(now.cells)
            longest = stride / np.maximum(pace, 1 / (_OF_A_CYCLE * self.cycle.duration))
            later = np.minimum(now.times + longest, ends[numbers])
            goes_on = later > now.times
            numbers = numbers[goes_on]
            now = self._midpoint_step(now.only(goes_on), rates[goes_on], later[goes_on])

    def extents(self, cells: Indices) -> Array:
        """Return the longest extent of some ``cells`` along a coordinate axis."""
        return np.ptp(self._corners(cells).swapaxes(0, 1).copy(), axis=0).max(axis=1)

    def nodal(self, frames: NDArray[np.floating], time: float) -> Array:
        """Return the vectors of all nodes at a ``time``, from those of the ``frames``."""
        (before,), (after,), (share,), _ = self._between_frames(np.array([time]))
        return (1 - share) * frames[before] + share * frames[after]

    def scattered(self, count: int) -> Seeds:
        """Return a ``count`` of seeds from all over the lumen and all through the cycle.

        Fast blood is soon gone, so more of it is released.
        """
        random = np.random.default_rng(0)
        cells = random.integers(len(self.cells), size=_CANDIDATES * count)
        times = self.cycle.start + self.cycle.duration * random.random(len(cells))
        corners = self._corners(cells)
        centres = np.full(corners.shape[:2], 1 / corners.shape[1])
        _, _, velocities = self._motion(cells, centres, times)
        speeds = np.linalg.norm(velocities, axis=1)
        sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        shares = sizes ** (2 / 3) * (speeds + (_AT_REST * speeds.mean() or 1))
        chosen = random.choice(len(cells), count, replace=False, p=shares / shares.sum())
        return Seeds(cells[chosen], corners[chosen].mean(axis=1), times[chosen])

    def _corners(self, cells: Indices) -> Array:
        return self.points.take(self.cells.take(cells, axis=0), axis=0)

    def _midpoint_step(self, start: Seeds, rates: Array, later: Array) -> Seeds:
        """Return where particles with these ``rates`` are ``later``, and a cell near each place.

        One whose midpoint is outside the lumen keeps its rate, and leaves.
        """
        steps = later - start.times
        halfway, weights = self._located(start.places + steps[:, None] / 2 * rates, start.cells)
        inside = halfway >= 0
        middle = start.times + steps / 2
        rates = rates.copy()
        rates[inside], _, _ = self._motion(halfway[inside], weights[inside], middle[inside])
        near = np.where(inside, halfway, start.cells)
        return Seeds(near, start.places + steps[:, None] * rates, later)

    def _motion(self, cells: Indices, weights: Array, times: Array) -> tuple[Array, Array, Array]:
        """Return the velocity in the mesh at rest, and the true position and velocity."""
        nodes = self.cells[cells]
        before, after, share, gap = self._between_frames(times)

        def at_corners(frames: NDArray[np.floating]) -> tuple[Array, Array]:
            rows = frames.reshape(-1, frames.shape[2])
            first, last = (
                rows.take(i[:, None] * frames.shape[1] + nodes, 0) for i in (before, after)
            )
            change = last.astype(float) - first
            return first + share[:, None, None] * change, change / gap[:, None, None]

        def mean(values: Array) -> Array:
            return np.einsum("pc,pcx->px", weights, values)

        rest = self.points.take(nodes, axis=0)
        velocity = mean(at_corners(self.velocities)[0])
        if self.displacements is None:
            return velocity, mean(rest), velocity
        moved, mesh_velocity = at_corners(self.displacements)
        along_edges = _in_edges(rest + moved, velocity - mean(mesh_velocity))
        rates = np.einsum("pe,pex->px", along_edges, rest[:, 1:] - rest[:, :1])
        return rates, mean(rest + moved), velocity

    def _between_frames(self, times: Array) -> tuple[Indices, Indices, Array, Array]:
        """Return the frames round some ``times``, the later one's share, and the time between."""
        known = self.cycle.times
        if self.cycle.repeats:
            times = known[0] + (times - known[0]) % self.cycle.duration
            known = np.append(known, known[0] + self.cycle.duration)
        before = (np.searchsorted(known, times) - 1).clip(0, len(known) - 2)
        gap = np.diff(known)[before]
        share = ((times - known[before]) / gap).clip(0, 1)
        return before, (before + 1) % len(self.cycle.times), share, gap

    def _located(self, places: Array, near: Indices) -> tuple[Indices, Array]:
        """Return the cell of each of some ``places``, or -1, and its corners' weights there."""
        cells = np.full(len(places), -1)
        weights = np.zeros((len(places), self.cells.shape[1]))
        walking = np.arange(len(places))
        for _ in range(_LONGEST_WALK):
            corners = self._corners(near)
            others = _in_edges(corners, places[walking] - corners[:, 0])
            found = np.column_stack([1 - others.sum(axis=1), others])
            is_in = reduce(np.minimum, found.T) >= -1e-9
            cells[walking[is_in]] = near[is_in]
            weights[walking] = found
            # It goes on through the side that it lies furthest beyond, unless that is the boundary.
            neighbours = self._neighbours.take(near, axis=0)
            beyond = np.where(neighbours < 0, 0, found)
            sides = np.arange(len(near)), beyond.argmin(axis=1)
            goes_on = ~is_in & (beyond[sides] < 0)
            walking = walking[goes_on]
            near = neighbours[sides][goes_on]
            if not len(walking):
                break
        return cells, weights


def in_simplices(lumen: pv.UnstructuredGrid, dimension: int) -> pv.UnstructuredGrid:
    """Return a ``lumen`` of this ``dimension``, with any other cells cut into simplices."""
    if len(lumen.cell_connectivity) == (dimension + 1) * lumen.n_cells:
        return lumen
    return lumen.triangulate()


def drift_of(
    results: Results, lumen: pv.UnstructuredGrid, frames: Sequence[int], cycle: Cycle
) -> Drift:
    """Return the flow in the ``lumen`` of some ``results``, whose ``frames`` make a ``cycle``."""
    dimension = results.summary["dimension"]
    lumen = in_simplices(lumen, dimension)

    def vectors(name: str) -> NDArray[np.float32]:
        read = (results.field(name, index, lumen["node"]) for index in frames)
        return np.array([each[:, :dimension].astype(np.float32) for each in read])

    points = np.array(lumen.points[:, :dimension], float)
    cells = np.array(lumen.cell_connectivity).reshape(-1, dimension + 1)
    mesh_moves = "displacement" in lumen.point_data and not results.summary["membrane"]
    displacements = vectors("displacement") if mesh_moves else None
    return Drift(points, cells, cycle, vectors("velocity"), displacements)


def _in_edges(corners: Array, vectors: Array) -> Array:
    """Return some ``vectors`` as multiples of the edges from the first of their ``corners``."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.linalg.solve(edges.transpose(0, 2, 1), vectors[..., None])[..., 0]


def _neighbours(cells: Indices, point_count: int) -> Indices:
    """Return the cell that lies opposite each corner of each of the ``cells``, or -1."""
    # The sum of random marks of its points names a side, whatever their order.
    marks = np.random.default_rng(0).integers(2**60, size=point_count)[cells]
    sides = (marks.sum(axis=1, keepdims=True) - marks).ravel()
    order = np.argsort(sides)
    is_pair = np.diff(sides[order]) == 0
    first, second = order[:-1][is_pair], order[1:][is_pair]
    neighbours = np.full(cells.size, -1)
    neighbours[first] = second // cells.shape[1]
    neighbours[second] = first // cells.shape[1]
    return neighbours.reshape(cells.shape)
