"""A mesh before it is partitioned, of which each rank has one block of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from mpi4py import MPI

from meshing.columns import Layers
from meshing.connectivity import Indices
from meshing.tagged import TaggedMesh


@dataclass(frozen=True)
class MeshBlock:
    """One rank's rows of a mesh. The blocks follow each other in the order of the ranks.

    Attributes:
        mesh: a block of the points and a block of the cells, which use the whole mesh's numbers for
            the points. It has all of the facets, since they are few.
        layers: a block of each array of each layered region.
    """

    mesh: TaggedMesh
    layers: dict[str, Layers]

    def part(self, rank: int, ranks: int) -> Self:
        """Return a copy of the block of one ``rank`` among so many ``ranks``, from a whole mesh."""
        whole = self.mesh
        points, cells, tags = (
            _block(rows, rank, ranks) for rows in (whole.points, whole.cells, whole.cell_tags)
        )
        facets = np.array(whole.facets), np.array(whole.facet_tags)
        mesh = TaggedMesh(points, cells, whole.cell_type, tags, *facets, whole.regions, whole.faces)
        return replace(self, mesh=mesh, layers=layer_blocks(self.layers, rank, ranks))


def layer_blocks(whole: dict[str, Layers], rank: int, ranks: int) -> dict[str, Layers]:
    """Return the block of one ``rank`` among so many ``ranks``, of each region's layers."""
    return {
        name: Layers(*(_block(rows, rank, ranks) for rows in each)) for name, each in whole.items()
    }


def _block(rows: np.ndarray, rank: int, ranks: int) -> np.ndarray:
    return np.array(rows[block_of(len(rows), rank, ranks)])


def block_of(count: int, rank: int, ranks: int) -> slice:
    """Return which of so many rows belong to a ``rank``."""
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


def handed_out[T](comm: MPI.Comm, part: Callable[[int], T]) -> T:
    """Return ``part(rank)`` on each rank. Rank 0 makes and sends one part at a time. Collective."""
    if comm.rank:
        return comm.recv(source=0)
    for rank in range(1, comm.size):
        comm.send(part(rank), rank)
    return part(0)


def sent(comm: MPI.Comm, destinations: Indices, *tables: np.ndarray) -> Sequence[np.ndarray]:
    """Send each row of some ``tables`` to its rank, and return those that arrive. Collective.

    They come in the order of the senders, and keep the order that each sender had.
    """
    order = np.argsort(destinations, kind="stable")
    cuts = np.cumsum(np.bincount(destinations, minlength=comm.size))[:-1]
    return [np.concatenate(comm.alltoall(np.split(table[order], cuts))) for table in tables]


def asked(
    comm: MPI.Comm, holders: Indices, keys: Indices, answer: Callable[[Indices], np.ndarray]
) -> np.ndarray:
    """Return a row for each of the ``keys``, from the rank that is its holder. Collective.

    Each rank gives the ``answer`` for all the keys that it is asked for, at once.
    """
    order = np.argsort(holders, kind="stable")
    cuts = np.cumsum(np.bincount(holders, minlength=comm.size))[:-1]
    questions = comm.alltoall(np.split(keys[order], cuts))
    rows = answer(np.concatenate(questions))
    answers = comm.alltoall(np.split(rows, np.cumsum([len(each) for each in questions])[:-1]))
    return np.concatenate(answers)[np.argsort(order)]


def block_starts(comm: MPI.Comm, count: int) -> Indices:
    """Return the first row of each rank's block, and then the total. This rank has ``count``."""
    return np.cumsum([0, *comm.allgather(count)])


def holders_of(starts: Indices, rows: Indices) -> Indices:
    """Return the rank whose block has each of the ``rows``, given the blocks' ``starts``."""
    return np.searchsorted(starts, rows, side="right") - 1


def rows_of(comm: MPI.Comm, block: np.ndarray, wanted: Indices) -> np.ndarray:
    """Return the ``wanted`` rows of a table of which this rank has one ``block``. Collective."""
    starts = block_starts(comm, len(block))
    holders = holders_of(starts, wanted)
    return asked(comm, holders, wanted, lambda rows: block[rows - starts[comm.rank]])
