"""A triangulated surface, with the connectivity and geometry that every stage asks of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from meshing.connectivity import components

type Array = np.ndarray[Any, Any]


def lengths(vectors: Array) -> Array:
    """Return the Euclidean norm along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def dot(first: Array, second: Array) -> Array:
    """Return the scalar product along the last axis."""
    return np.einsum("...i,...i", first, second)


def normalised(vectors: Array) -> Array:
    """Return ``vectors`` scaled to unit length. A zero vector stays zero."""
    return vectors / np.maximum(lengths(vectors), 1e-300)[..., None]


def groups(labels: Array) -> list[Array]:
    """Return the indices that share each value of ``labels``, in the order of those values."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def place(point: Array) -> str:
    """Return ``point`` as text, for a message."""
    return "({:.5g}, {:.5g}, {:.5g})".format(*np.round(point, 10) + 0.0)


@dataclass(frozen=True, eq=False)
class Surface:
    """A triangulated surface. Once it is oriented, its normals point out of the lumen.

    A side belongs to one triangle: side ``3 t + k`` runs from corner ``k`` of triangle ``t`` to the
    next corner. An edge is shared by all the sides between the same two points.

    Attributes:
        points: the coordinates, shaped (points, 3).
        triangles: the indices of each triangle's corners, shaped (triangles, 3).
    """

    points: Array
    triangles: Array

    def moved(self, points: Array) -> "Surface":
        """Return the same triangles on other ``points``."""
        other = Surface(points, self.triangles)
        for name in ("sides", "side_edges", "edges", "twins", "border", "neighbours"):
            if name in self.__dict__:
                other.__dict__[name] = self.__dict__[name]
        return other

    @classmethod
    def together(cls, pieces: Sequence["Surface"]) -> "Surface":
        """Return some separate ``pieces`` as one surface, with their triangles in order."""
        whole = pieces[0]
        for piece in pieces[1:]:
            whole = whole.extended(piece.points, piece.triangles + len(whole.points))
        return whole

    def subset(self, keep: Array | slice) -> "Surface":
        """Return the triangles that ``keep`` selects, without the points that become unused."""
        used, triangles = np.unique(self.triangles[keep], return_inverse=True)
        return Surface(self.points[used], triangles.reshape(-1, 3))

    def extended(self, points: Array, triangles: Array) -> "Surface":
        """Return the surface with ``points`` and ``triangles`` appended to its own."""
        return Surface(np.vstack([self.points, points]), np.vstack([self.triangles, triangles]))

    def closed(self, loops: list[Array]) -> "Surface":
        """Return the surface with a fan of triangles over each of the borders ``loops``."""
        if not loops:
            return self
        centres = np.array([self.points[self.sides[loop, 0]].mean(axis=0) for loop in loops])
        hubs = len(self.points) + np.arange(len(loops)).repeat([len(loop) for loop in loops])
        return self.extended(centres, np.c_[self.sides[np.concatenate(loops), ::-1], hubs])

    @cached_property
    def sides(self) -> Array:
        """Return the start and end point of each side."""
        return self.triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)

    @cached_property
    def side_edges(self) -> Array:
        """Return the edge that each side lies on."""
        low, high = np.sort(self.sides, axis=1).astype(np.int64).T
        return np.unique(low * len(self.points) + high, return_inverse=True)[1]

    @cached_property
    def edges(self) -> Array:
        """Return the two points of each edge."""
        edges = np.empty((self.side_edges.max() + 1, 2), dtype=np.int64)
        edges[self.side_edges] = self.sides
        return edges

    @property
    def sharing(self) -> Array:
        """Return how many triangles meet at each side: 1 on a border, over 2 if not manifold."""
        return np.bincount(self.side_edges)[self.side_edges]

    @cached_property
    def twins(self) -> Array:
        """Return the pairs of sides along which exactly two triangles meet."""
        paired = np.flatnonzero(self.sharing == 2)
        return paired[np.argsort(self.side_edges[paired], kind="stable")].reshape(-1, 2)

    @cached_property
    def opposite(self) -> Array:
        """Return for each side the side of the neighbouring triangle on the same edge, or -1."""
        opposite = np.full(len(self.sides), -1)
        opposite[self.twins] = self.twins[:, ::-1]
        return opposite

    @cached_property
    def border(self) -> Array:
        """Return the sides that belong to one triangle only."""
        return np.flatnonzero(self.sharing == 1)

    @cached_property
    def border_points(self) -> Array:
        """Return the point at which each side of the ``border`` starts."""
        return self.sides[self.border, 0]

    @cached_property
    def flat_views(self) -> tuple[memoryview, memoryview, memoryview]:
        """Return the coordinates, each side's first point, and ``opposite``, as flat sequences."""
        return (
            self.points.astype(float).ravel().data,
            self.triangles.ravel().data,
            self.opposite.data,
        )

    @property
    def border_count(self) -> int:
        """Return the number of separate borders, whichever way the triangles face."""
        sides = self.sides[self.border]
        return len(np.unique(components(len(self.points), sides)[sides]))

    @cached_property
    def loops(self) -> list[Array]:
        """Return the sides of each border in order. The surface must be an oriented manifold."""
        leaving = dict(zip(self.sides[self.border, 0].tolist(), self.border.tolist(), strict=True))
        loops = []
        while leaving:
            loop = [leaving.pop(next(iter(leaving)))]
            while (point := int(self.sides[loop[-1], 1])) in leaving:
                loop.append(leaving.pop(point))
            loops.append(np.array(loop))
        return loops

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Return the matrix that averages a field over the neighbours of each point."""
        rows, columns = np.vstack([self.edges, self.edges[:, ::-1]]).T
        shape = (len(self.points),) * 2
        return sparse.csr_array((1 / np.bincount(rows)[rows], (rows, columns)), shape=shape)

    @cached_property
    def vector_areas(self) -> Array:
        """Return the area times the unit normal of each triangle."""
        a, b, c = self.points[self.triangles.T]
        return np.cross(b - a, c - a) / 2

    @cached_property
    def areas(self) -> Array:
        """Return the area of each triangle."""
        return lengths(self.vector_areas)

    @cached_property
    def normals(self) -> Array:
        """Return the unit normal of each triangle."""
        return normalised(self.vector_areas)

    @cached_property
    def centres(self) -> Array:
        """Return the centroid of each triangle."""
        return self.points[self.triangles].mean(axis=1)

    @cached_property
    def side_vectors(self) -> Array:
        """Return the vector from the start to the end of each side."""
        return self.points[self.sides[:, 1]] - self.points[self.sides[:, 0]]

    @cached_property
    def angles(self) -> Array:
        """Return the angle at the start of each side, shaped as ``triangles``."""
        leaving = normalised(self.side_vectors).reshape(-1, 3, 3)
        return np.arccos(np.clip(-dot(leaving, np.roll(leaving, 1, axis=1)), -1, 1))

    @cached_property
    def point_areas(self) -> Array:
        """Return the area that each point stands for."""
        return self.gather(np.array(1 / 3)) @ self.areas

    @cached_property
    def point_normals(self) -> Array:
        """Return the normal at each point, as a mean of its triangles' weighted by angle."""
        return normalised(self.gather(self.angles) @ self.normals)

    @cached_property
    def folds(self) -> Array:
        """Return the angle between the normals of ``twins``, in degrees, negative if concave."""
        first, second = self.normals[self.twins.T // 3]
        along = normalised(self.side_vectors[self.twins[:, 0]])
        return np.degrees(np.arctan2(dot(np.cross(first, second), along), dot(first, second)))

    @property
    def graph(self) -> sparse.csr_array:
        """Return the sparse matrix of edge lengths between points, with each edge stored once."""
        start, end = self.edges.T
        length = lengths(self.points[start] - self.points[end])
        return sparse.csr_array((length, (start, end)), shape=(len(self.points),) * 2)

    @cached_property
    def extent(self) -> float:
        """Return the diagonal of the bounding box."""
        return float(lengths(np.ptp(self.points, axis=0)))

    @property
    def spacing(self) -> Array:
        """Return the mean length of the edges at each point."""
        length = lengths(self.points[self.edges[:, 0]] - self.points[self.edges[:, 1]])
        return np.bincount(self.edges.ravel(), length.repeat(2)) / np.bincount(self.edges.ravel())

    @property
    def volume(self) -> float:
        """Return the signed volume enclosed, with each border closed by a fan."""
        origin = self.points.mean(axis=0)
        total = dot(self.centres - origin, self.vector_areas).sum()
        for loop in self.loops:
            start, end = self.points[self.sides[loop].T] - origin
            total += np.cross(end, start).sum(axis=0) @ start.mean(axis=0) / 2
        return float(total / 3)

    def gather(self, weights: Array) -> sparse.csr_array:
        """Return the matrix that sums triangle values onto points, with ``weights`` per corner."""
        count = len(self.triangles)
        values = np.broadcast_to(weights, (count, 3)).ravel()
        entries = (self.triangles.ravel(), np.arange(count).repeat(3))
        return sparse.csr_array((values, entries), shape=(len(self.points), count))

    def triangles_at(self, points: Array) -> Array:
        """Return the indices of the triangles that have a corner at any of ``points``."""
        starts = self._fans.indptr[points]
        counts = self._fans.indptr[points + 1] - starts
        offsets = np.repeat(starts - np.cumsum(counts) + counts, counts)
        return np.unique(self._fans.indices[offsets + np.arange(len(offsets))])

    def rim_of(self, patch: Array) -> Array:
        """Return the sides along which the triangles ``patch`` meet the rest, or a border."""
        sides = (3 * patch[:, None] + np.arange(3)).ravel()
        return sides[~np.isin(self.opposite[sides] // 3, patch)]

    @cached_property
    def _fans(self) -> sparse.csr_array:
        return self.gather(np.array(1.0))

    def patches(self, joined: Array | slice = slice(None)) -> Array:
        """Return the number of each triangle's patch, where only the ``joined`` twins connect."""
        return components(len(self.triangles), self.twins[joined] // 3)

    def places(self, points: Array, most: int = 5) -> str:
        """Return up to ``most`` of ``points`` as text, far apart so that each fault is named."""
        chosen = [points[0]]
        distance = lengths(points - points[0])
        while len(chosen) < most and distance.max() > 0.03 * self.extent:
            chosen.append(points[distance.argmax()])
            distance = np.minimum(distance, lengths(points - chosen[-1]))
        return ", ".join(place(point) for point in chosen)

    def nearest_of(self, sources: Array) -> tuple[Array, Array]:
        """Return each point's distance along edges to the nearest of ``sources``, and that one."""
        distance, _, source = dijkstra(
            self.graph, directed=False, indices=sources, return_predecessors=True, min_only=True
        )
        return distance, np.where(source < 0, sources[0], source)

    def marked(self, indices: Array) -> Array:
        """Return a mask of the points that is true at ``indices``."""
        mask = np.zeros(len(self.points), dtype=bool)
        mask[indices] = True
        return mask
