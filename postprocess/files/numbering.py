"""Keys for the nodes of a function space that do not depend on the partition.

Node ``i`` of the cell that came ``c``-th in the input mesh has the number ``c * n + i``, where a
cell has ``n`` nodes. A node's key is the least of the numbers that its cells give it. This works
for Lagrange elements of degree 0 to 2, whose nodes are never permuted within an edge or a face.
"""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem, la, mesh
from mpi4py import MPI
from numpy.typing import NDArray

Keys = NDArray[np.int64]


def owned_cell_count(grid: mesh.Mesh) -> int:
    """Return the number of cells of ``grid`` that this rank owns."""
    return grid.topology.index_map(grid.topology.dim).size_local


def owned_tags(grid: mesh.Mesh, tags: mesh.MeshTags) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the entities of ``grid`` with ``tags`` that this rank owns, and their tags."""
    grid.topology.create_connectivity(tags.dim, grid.topology.dim)
    grid.topology.create_connectivity(grid.topology.dim, tags.dim)
    owned = tags.indices < grid.topology.index_map(tags.dim).size_local
    return tags.indices[owned], tags.values[owned]


def node_keys(space: fem.FunctionSpace) -> Keys:
    """Return the key of each local node of ``space``, ghosts included. Collective."""
    comm = space.mesh.comm
    index_map = space.dofmap.index_map
    nodes = space.dofmap.list[: owned_cell_count(space.mesh)]
    cells = np.asarray(space.mesh.topology.original_cell_index)[: len(nodes)]
    vector = la.vector(index_map, dtype=np.int64)
    keys = vector.array
    keys[:] = np.iinfo(np.int64).max
    candidates = cells[:, None] * nodes.shape[1] + np.arange(nodes.shape[1])
    np.minimum.at(keys, nodes.ravel(), candidates.ravel())

    # DOLFINx can add ghost values to their owners', but cannot take the least.
    ghosts = np.column_stack([index_map.ghosts, keys[index_map.size_local :]])
    for received in comm.alltoall([ghosts[index_map.owners == to] for to in range(comm.size)]):
        np.minimum.at(keys, received[:, 0] - index_map.local_range[0], received[:, 1])
    vector.scatter_forward()
    return keys.copy()


def look_up(keys: Keys, wanted: Keys) -> NDArray[np.intp]:
    """Return the position in ``keys`` of each of the ``wanted`` keys, or -1 if it is absent."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)


def fetch(
    comm: MPI.Comm, held: Sequence[tuple[Keys, NDArray[np.float64]]], wanted: Keys, width: int
) -> NDArray[np.float64]:
    """Return a row of ``width`` values for each ``wanted`` key, from whichever rank has it.

    ``held`` has this rank's keys and rows, in any number of pieces. A key that no rank holds gets
    NaN. Each row passes through rank ``key % comm.size``, so that no rank has to hold them all.
    """
    keys = np.concatenate([np.empty(0, np.int64), *(piece[0] for piece in held)])
    rows = np.concatenate([np.empty((0, width)), *(piece[1] for piece in held)])
    offers = [np.flatnonzero(keys % comm.size == rank) for rank in range(comm.size)]
    keys = np.concatenate(comm.alltoall([keys[offer] for offer in offers]))
    missing = np.full((1, width), np.nan)
    rows = np.concatenate([*comm.alltoall([rows[offer] for offer in offers]), missing])

    asks = [np.flatnonzero(wanted % comm.size == rank) for rank in range(comm.size)]
    questions = comm.alltoall([wanted[ask] for ask in asks])
    found = rows[look_up(keys, np.concatenate(questions))]
    answers = comm.alltoall(np.split(found, np.cumsum([len(q) for q in questions])[:-1]))
    result = np.empty((len(wanted), width))
    result[np.concatenate(asks)] = np.concatenate(answers)
    return result
