"""The coarse level: constants of each kind of unknown on aggregates of nodes."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .blocks import BLOCK_SIZES, Product
from .border import EliminatingSolver, exact_responses
from .matrix import Halo
from .replicated import Replicated
from .settings import MUMPS, Options, factorise
from .subdomains import local_matrix, partition
from .system import Border, Structure, System

_NODES_PER_AGGREGATE = 40
# Below this size every rank solves the whole coarse problem, which needs one message.
_REDUNDANT_LIMIT = 6000
_REDUNDANT = {
    "pc_type": "redundant",
    "redundant_pc_type": "lu",
    "redundant_pc_factor_shift_type": "inblocks",
}
# The coarse level ages more slowly than the Jacobian, and costs as much: it outlives this many.
_LIFETIME = 3


def needs_coarse_level(system: System, structure: Structure) -> bool:
    """Not a mesh of a few aggregates, on which a constant pressure may make that level singular."""
    return system.comm.allreduce(structure.graph.shape[0]) >= 4 * _NODES_PER_AGGREGATE


class CoarseLevel:
    """The Galerkin correction ``P (Pᵀ A P)⁻¹ Pᵀ r`` of the unscaled, condensed system.

    The coarse matrix has the blocks of the fine one. ``P`` is zero in prescribed rows.
    """

    def __init__(self, system: System, structure: Structure, overrides: Options) -> None:
        self._system, self._overrides = system, overrides
        matrix, size = system.matrix, system.matrix.block_size
        aggregate = partition(structure.graph, structure.graph.shape[0] // _NODES_PER_AGGREGATE)
        kind = structure.kind if size == 1 else structure.stiff.reshape(-1, size).any(axis=1)
        labels = aggregate[structure.node[::size]].astype(np.int64) * 64 + kind
        names, own = np.unique(labels, return_inverse=True)
        own += system.comm.exscan(len(names)) or 0
        halo, coarse = Halo.covering(system.comm, len(names), matrix.halo.extended(own))
        self._free = matrix.halo.extended(structure.kind >= 0, size)
        # Pᵀ A has about a fifth of the entries of A.
        same = np.arange(len(matrix.halo))
        self._image, self._fill_image = matrix.merged(coarse, halo.owned, same, matrix.halo)
        self._matrix, self._fill = self._image.merged(same, halo.owned, coarse, halo)
        free = np.flatnonzero(structure.kind >= 0)
        columns, shape = (
            coarse[free // size] * size + free % size,
            (len(structure.kind), halo.owned * size),
        )
        self._basis = sparse.csr_array((np.ones(len(free)), (free, columns)), shape=shape)
        empty = np.setdiff1d(np.arange(shape[1]), columns)
        self._empty_diagonal = self._matrix.positions(empty, empty)
        self._prolongation = local_matrix(self._basis, system.comm)
        self._x, self._r = self._matrix.vector(), self._matrix.vector()
        self._restriction = PETSc.Mat()
        count = system.comm.allreduce(halo.owned)
        self._small = count * size < _REDUNDANT_LIMIT and system.comm.size <= 64
        raw = any(name.startswith("coarse_") for name in overrides)
        plain = self._small and size in BLOCK_SIZES and not raw
        self._pc: Replicated | PETSc.PC = Replicated(self._matrix) if plain else PETSc.PC()
        self._age = 0

    def set_precision(self, single: bool) -> None:
        self._product = Product(self._image, single)
        self._restriction.destroy()

    def update(self, drifted: bool) -> None:
        """Follow a new Jacobian; not every time, if it has only ``drifted`` from the last."""
        self._age += 1
        if drifted and self._restriction and self._age < _LIFETIME:
            return
        self._age = 0
        self._restriction.destroy()
        system, border = self._system, self._system.border
        self._fill_image(self._free[: len(system.scale)] / system.scale, self._free)
        self._product.update()
        self._fill(np.ones(self._basis.shape[1]), self._free)
        self._matrix.blocks.reshape(-1)[self._empty_diagonal] = 1
        if isinstance(self._pc, PETSc.PC):
            entries = self._matrix.petsc()
            self._pc = self._pc or self._factorised(entries)
        pc = self._pc
        pc.setUp()
        restriction = (sparse.diags_array(1 / system.scale) @ self._basis).T.tocsr()
        self._restriction = local_matrix(restriction, system.comm)
        columns, rows = (restriction @ border.columns).tocsc(), border.rows @ self._basis
        self._border = Border(columns, rows, border.diagonal)
        responses = exact_responses(pc.apply, self._border, self._matrix)
        self._solve = EliminatingSolver(pc.apply, self._border, responses, system.comm)

    def correct(self, r: PETSc.Vec, x: PETSc.Vec, lumped: np.ndarray) -> None:
        """Correct ``x`` so that its residual for ``r`` sums to zero on every aggregate.

        ``lumped`` is ``D⁻¹ C x``.
        """
        self._product.mult(x, self._r)
        self._r.scale(-1)
        self._restriction.multAdd(r, self._r, self._r)
        if len(lumped):
            self._r.array_w[:] += self._border.columns @ lumped
        self._solve(self._r, self._x)
        self._prolongation.multAdd(self._x, x, x)

    def destroy(self) -> None:
        for item in (
            self._restriction,
            self._pc,
            self._prolongation,
            self._x,
            self._r,
            self._image,
            self._matrix,
        ):
            item.destroy()

    def _factorised(self, matrix: PETSc.Mat) -> PETSc.PC:
        options = _REDUNDANT if self._small else MUMPS
        return factorise(matrix, "coarse_", options, self._overrides)
