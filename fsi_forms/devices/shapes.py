"""The shape that a device has on a mesh, as triangles, or as lines in the plane."""

from typing import NamedTuple

import numpy as np

from fsi_forms.devices.crossings import Crossings
from fsi_forms.devices.kinds import ShapeKind
from fsi_forms.devices.sheet import normalised
from fsi_forms.discrete.domain import Domain


class DeviceShape(NamedTuple):
    """A shape of the ``device`` of this name. ``facets`` has the shape (facets, corners, 3)."""

    device: str
    kind: ShapeKind
    facets: np.ndarray


def region_facets(domain: Domain, cells: np.ndarray) -> np.ndarray:
    """Return the boundary of all ranks' ``cells`` in a ``domain``. Collective."""
    nodes = domain.facet_nodes(np.flatnonzero(domain.neighbour_count(cells) == 1))
    if domain.dimension == 3 and not domain.mesh.ufl_cell().is_simplex:
        return np.concatenate([nodes[:, [0, 1, 2]], nodes[:, [1, 3, 2]]])
    return nodes[:, : domain.dimension]


def sheet_facets(domain: Domain, crossed: Crossings) -> np.ndarray:
    """Return a sheet where it has ``crossed`` all ranks' cells of a ``domain``. Collective."""
    is_edge = crossed.start < crossed.end
    if not domain.mesh.ufl_cell().is_simplex:
        # The numbers of two corners differ in one bit, unless a diagonal joins them.
        is_edge &= np.isin(crossed.start ^ crossed.end, [1, 2, 4])
    edges = Crossings(*(column[is_edge] for column in crossed))
    points = edges.point
    if domain.dimension == 2:
        order = np.argsort(edges.cell)
        is_pair = np.diff(edges.cell[order]) == 0
        facets = np.stack([points[order[:-1]], points[order[1:]]], axis=1)[is_pair]
    else:
        facets = _fans(edges.cell, points, edges.sign[:, None] * edges.normal)
    return np.concatenate(domain.comm.allgather(facets))


def _fans(cells: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return triangles that join the ``points`` of each of the ``cells`` to their middle."""
    _, first, polygon, counts = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    sums = np.zeros((len(first), 3))
    np.add.at(sums, polygon, points)
    middles = (sums / counts[:, None])[polygon]
    spokes = points - middles
    across = normalised(spokes[first][polygon])
    up = np.cross(normals[first][polygon], across)
    angles = np.arctan2((spokes * up).sum(axis=1), (spokes * across).sum(axis=1))
    order = np.lexsort((angles, polygon))
    following = np.roll(order, -1)
    ends = np.cumsum(counts)
    following[ends - 1] = order[ends - counts]
    triangles = np.stack([middles[order], points[order], points[following]], axis=1)
    return triangles[counts[polygon[order]] > 2]
