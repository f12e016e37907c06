"""Finds the regions of a mesh that were extruded from a surface in layers, as walls usually are.

The nodes of such a region stand in columns, one over each node of the surface. The solver uses
them for a wall element that does not lock.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, min_weight_full_bipartite_matching

from meshing.connectivity import Indices, components, row_keys, sides_of
from meshing.shapes import SHAPES
from meshing.tagged import TaggedMesh

_MOST_LAYERS = 20


class Layers(NamedTuple):
    """A region in layers.

    Attributes:
        stacks: the nodes over each facet of the base, with the shape (facets, levels, corners).
        cells: the region's cells.
        leaders: for each of those, a cell that must lie on the same rank.
        owners: for each stack, a cell on whose rank all of the stack's nodes then are.
    """

    stacks: Indices
    cells: Indices
    leaders: Indices
    owners: Indices


def layered_regions(mesh: TaggedMesh) -> dict[str, Layers]:
    """Return the regions of a ``mesh`` of straight simplices that are thin and in layers."""
    if mesh.cells.shape[1] != mesh.dimension + 1:
        return {}
    found = {}
    for name, tag in mesh.regions.items():
        cells = np.flatnonzero(mesh.cell_tags == tag)
        if len(cells) and (layers := _thinnest(mesh, cells)):
            found[name] = layers
    return found


def count_levels(nodes: int, base: int) -> int:
    """Return the levels of a region of so many ``nodes``, ``base`` in each, or 0 if none fit."""
    levels, rest = divmod(nodes, max(base, 1))
    return levels if not rest and 2 <= levels <= min(_MOST_LAYERS + 1, base) else 0


def in_staircase_order(mesh: TaggedMesh) -> Indices:
    """Return the cells of a ``mesh``, in a node order in which dividing them keeps its layers.

    Freudenthal's rule cuts a tetrahedron along planes that part consecutive nodes from the rest.
    A layered cell therefore lists its lower nodes and then its upper ones, with the two nodes of
    one column in the middle. Shifting that list by one keeps the cuts, and mirrors the cell.
    """
    cells = np.array(mesh.cells)
    for stacks, own, *_ in layered_regions(mesh).values() if mesh.dimension == 3 else ():
        level, column = np.zeros((2, len(mesh.points)), np.int64)
        level[stacks], column[stacks] = np.arange(stacks.shape[1])[:, None], stacks[:, :1]
        levels, columns = level[cells[own]], column[cells[own]]
        paired = (columns[:, :, None] == columns[:, None]).sum(axis=2) > 1
        upper = levels > levels.min(axis=1, keepdims=True)
        order = np.argsort(np.where(upper, 3 - paired, paired), axis=1, kind="stable")
        mirrored = np.linalg.det(np.eye(4)[order]) < 0
        order[mirrored] = np.roll(order[mirrored], 1, axis=1)
        cells[own] = np.take_along_axis(cells[own], order, axis=1)
    return cells


def _thinnest(mesh: TaggedMesh, cells: Indices) -> Layers | None:
    inside = np.bincount(mesh.cells[cells].ravel(), minlength=len(mesh.points)) > 0
    for base in sorted(_bases(mesh, cells, inside), key=len, reverse=True):
        nodes = np.unique(base)
        if not (levels := count_levels(int(inside.sum()), len(nodes))):
            continue
        if (columns := _columns(mesh, cells, nodes, levels)) is None:
            continue
        heights = np.linalg.norm(mesh.points[columns[-1]] - mesh.points[columns[0]], axis=1)
        if heights.mean() < np.ptp(mesh.points[nodes], axis=0).max() / 2:
            return _grouped(mesh, cells, base, columns)
    return None


def _bases(mesh: TaggedMesh, cells: Indices, inside: np.ndarray) -> Iterator[Indices]:
    """Yield the surfaces from which a region may have been extruded."""
    if len(cells) == len(mesh.cells):
        yield from (mesh.facets[mesh.facet_tags == tag] for tag in np.unique(mesh.facet_tags))
        return
    others = np.delete(mesh.cells, cells, axis=0)
    sides = sides_of(SHAPES[mesh.cell_type], others[inside[others].sum(axis=1) >= mesh.dimension])
    sides = sides[inside[sides].all(axis=1)]
    # A side between two of the other cells may have all its nodes on the region, yet not touch it.
    own = sides_of(
        SHAPES[mesh.cell_type], mesh.cells[cells][np.isin(mesh.cells[cells], sides).any(1)]
    )
    keys = row_keys(np.concatenate([sides, own]))
    if len(shared := sides[np.isin(keys[: len(sides)], keys[len(sides) :])]):
        yield shared


def _columns(mesh: TaggedMesh, cells: Indices, base: Indices, levels: int) -> Indices | None:
    """Return the node of each level over each node of the ``base``, if there are such nodes."""
    pairs = mesh.cells[cells][:, list(combinations(range(mesh.dimension + 1), 2))].reshape(-1, 2)
    size = len(mesh.points)
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    graph = graph + graph.T
    depth = dijkstra(graph, indices=base, unweighted=True, min_only=True)
    columns = [base]
    for level in range(1, levels):
        if len(above := np.flatnonzero(depth == level)) != len(base):
            return None
        # In a divided cell that had no edge along a column, the node above is two edges away.
        near = graph[columns[-1]]
        match = _matched(mesh, columns[-1], above, near)
        if match is None and (match := _matched(mesh, columns[-1], above, near @ graph)) is None:
            return None
        columns.append(match)
    return np.array(columns)


def _matched(
    mesh: TaggedMesh, below: Indices, above: Indices, near: sparse.csr_array
) -> Indices | None:
    """Return the node ``above`` each one ``below``, among those that are ``near`` it, or None.

    Each node is joined to the one above it, and by diagonals to some others. The diagonals cannot
    pair all nodes off with less length.
    """
    links = near[:, above].tocoo()
    lengths = ((mesh.points[below[links.row]] - mesh.points[above[links.col]]) ** 2).sum(axis=1)
    links.data = np.ceil(1e6 * lengths / lengths.max())
    try:
        return above[min_weight_full_bipartite_matching(links.tocsr())[1]]
    except ValueError:
        return None


def _grouped(mesh: TaggedMesh, cells: Indices, base: Indices, columns: Indices) -> Layers | None:
    """Group the cells that stand on the same facets, and check that the prisms fill the region."""
    corners, number = mesh.dimension, np.zeros(len(mesh.points), np.int64)
    number[columns] = np.arange(columns.shape[1])
    stacks = columns[:, number[base]].transpose(1, 0, 2)
    shadows = number[mesh.cells[cells]][:, list(combinations(range(corners + 1), corners))]
    whole = (np.diff(np.sort(shadows, axis=2), axis=2) > 0).all(axis=2)
    keys = np.unique(row_keys(np.concatenate([number[base], shadows[whole]])), return_inverse=True)[
        1
    ]
    links = np.column_stack([np.nonzero(whole)[0], len(cells) + keys[len(base) :]])
    group = components(len(cells) + int(keys.max()) + 1, links)
    of_cells, of_stacks = group[: len(cells)], group[len(cells) + keys[: len(base)]]
    leader = np.full(group.max() + 1, -1)
    leader[of_cells] = cells
    # Two prisms whose cells were cut across each other form one group, as do their children in a
    # refined mesh. A wrong guess joins a good part of the region.
    counts = np.bincount(of_stacks, minlength=len(leader))
    most = np.clip(len(base) // 16, 8, 128)
    if (counts[of_cells] == 0).any() or counts.max() > most or (leader[of_stacks] < 0).any():
        return None
    return Layers(stacks, cells, leader[of_cells], leader[of_stacks])
