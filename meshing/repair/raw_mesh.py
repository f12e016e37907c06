"""A mesh as a reader found it in a file: any mixture of shapes and groups, not yet checked."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fsi_forms import InputError
from meshing.connectivity import Indices, Points, find
from meshing.shapes import GMSH_TYPES, SHAPES, gmsh_to_vtk

UNTAGGED = -(2**31)
# Tags have 32 bits, and this leaves room for new ones.
TAG_LIMIT = 2**31 - 2**16
# Beyond this size the volumes overflow.
COORDINATE_LIMIT = 1e50


class Block(NamedTuple):
    """Elements of one shape, in VTK's node order. An element in two groups appears twice."""

    shape: str
    nodes: Indices
    tags: Indices

    @classmethod
    def of(cls, shape: str, nodes: np.ndarray, tags: np.ndarray | int = UNTAGGED) -> "Block":
        """Return a block from ``nodes`` of any numeric type, with one tag or one per element."""
        if np.ndim(tags) and np.size(tags) != len(nodes):
            raise InputError(f"{np.size(tags)} tags are given for {len(nodes)} elements")
        return cls(shape, integers(nodes), np.broadcast_to(integers(np.ravel(tags)), len(nodes)))

    @property
    def dimension(self) -> int:
        return SHAPES[self.shape].dimension


@dataclass
class RawMesh:
    """The unchecked content of a mesh file.

    Attributes:
        source: the file, as messages name it.
        points: the coordinates, one row for each node.
        blocks: the cells, the facets and any other elements.
        names: the name of each group, by its dimension and tag.
        node_sets: the nodes of each face that the file gives as a node set, by tag.
        oriented: whether the format promises cells of positive volume.
        in_parts: whether the format stores each region with its own copy of the shared points.
        notes: the warnings to give once the mesh has passed all checks.
    """

    source: str
    points: Points
    blocks: list[Block] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: dict[int, Indices] = field(default_factory=dict)
    oriented: bool = True
    in_parts: bool = False
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        return max((block.dimension for block in self.blocks if len(block.nodes)), default=0)

    def name(self, dimension: int, tag: int) -> str:
        """Return the name of the group with this ``dimension`` and ``tag``, or else its number."""
        return self.names.get((dimension, tag)) or str(tag)

    def new_group(self, dimension: int, name: str) -> int:
        """Add a group of this ``dimension`` and ``name``, and return its new, unused tag."""
        names = {tag: known for (of, tag), known in self.names.items() if of == dimension}
        used = [int(b.tags.max(initial=0)) for b in self.blocks if b.dimension == dimension]
        tag = max([0, *names, *used, *self.node_sets]) + 1
        while name in names.values():
            name += "_"
        self.names[dimension, tag] = name
        return tag

    def place(self, nodes: Indices) -> str:
        """Return the centre of some ``nodes`` as text, for a message."""
        return "(" + ", ".join(f"{x:.5g}" for x in self.points[nodes].mean(axis=0)) + ")"

    def warn(self, message: str) -> None:
        """Keep the warning ``message`` for later, so that a refused mesh gives only its error."""
        self.notes.append(message)


def integers(values: np.ndarray) -> Indices:
    """Return ``values`` as 64-bit integers. A file may hold node numbers and tags as reals."""
    if values.dtype.kind == "f" and not ((values == np.rint(values)) & (abs(values) < 2**53)).all():
        raise InputError("a node number or a tag is not a whole number")
    return values.astype(np.int64, copy=False)


def node_positions(numbers: Indices, what: str = "node") -> Callable[[Indices], Indices]:
    """Return a function that converts a file's own ``numbers`` to positions from 0.

    The numbers may have any offset and gaps. ``what`` is the word for a numbered thing in errors.
    """
    low = int(numbers.min()) if len(numbers) else 0
    span = int(numbers.max()) - low + 1 if len(numbers) else 0
    ordered = np.sort(numbers)
    if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(f"{what} {twice[0]} is defined twice")
    table = None
    if span <= 10 * len(numbers):
        table = np.full(span + 2, -1)
        table[numbers - low + 1] = np.arange(len(numbers))

    def positions(wanted: Indices) -> Indices:
        found = (
            find(wanted, numbers) if table is None else table.take(wanted - low + 1, mode="clip")
        )
        if (found < 0).any():
            raise InputError(f"{what} {wanted[found < 0][0]} is used but not defined")
        return found

    return positions


def gmsh_shape(kind: int) -> tuple[str, int]:
    """Return the shape and the number of nodes of the gmsh element type ``kind``."""
    if kind not in GMSH_TYPES:
        raise InputError(f"gmsh element type {kind} is not supported: mesh with order 1 or 2")
    return GMSH_TYPES[kind]


def gmsh_block(kind: int, nodes: Indices, tags: Indices | int) -> Block:
    """Return a block of gmsh elements of type ``kind``, with ``nodes`` put in VTK's order."""
    shape, count = gmsh_shape(kind)
    return Block.of(shape, nodes.reshape(-1, count)[:, gmsh_to_vtk(shape, count)], tags)
