"""The linear solver of the presets ``paper`` and ``direct``, which is the published algorithm.

The lumped unknowns stay in the system, and the whole bordered Jacobian ``[[A, B], [C, D]]`` is
copied into one PETSc matrix. PETSc then preconditions it with one-level additive Schwarz (Liao et
al., eq. 26), or factorises it.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from fsi_forms.solvers.schwarz.subdomains import Subdomains
from fsi_forms.solvers.settings import Plan
from fsi_forms.solvers.system import System


class Monolithic:
    """The bordered matrix of a ``system``, whose lumped unknowns follow those of the last rank."""

    def __init__(self, system: System, plan: Plan) -> None:
        self._system = system
        self.subdomains = Subdomains(system.matrix, system.structure(), plan.subdomains)
        self._last = system.comm.rank == system.comm.size - 1
        self._own = system.lumped_count * self._last
        self._pc, self._plan = PETSc.PC(), plan
        if system.lumped_count:
            size = (system.matrix.sizes[0][0] + self._own, None)
            self.operator = PETSc.Mat().createAIJ((size, size), nnz=0, comm=system.comm)
        else:
            self.operator = system.matrix.petsc(plan.needs_scalar_matrix)

    def pack(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return this rank's part of Newton's vector, from the fields ``x`` and lumped ``y``."""
        return np.concatenate([x, y[: self._own]])

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the residual at ``unknowns``, both in the layout of `pack`."""
        comm, split = self._system.comm, len(unknowns) - self._own
        lumped = comm.bcast(unknowns[split:], root=comm.size - 1)
        return self.pack(*self._system.residual(unknowns[:split], lumped))

    def adopt(self, plan: Plan) -> None:
        """Use the preconditioner that ``plan`` describes, from the next update on."""
        self._plan = plan
        self._pc.destroy()

    def update(self, ksp: PETSc.KSP, drifted: bool) -> None:
        """Give ``ksp`` a new Jacobian. Its preconditioner is rebuilt whether or not ``drifted``."""
        border = self._system.border if self._system.lumped_count else None
        if border:
            self._join()
        else:
            self._system.matrix.petsc(self._plan.needs_scalar_matrix)
        if not self._pc:
            self._pc = self.subdomains.preconditioner(self.operator, self._plan, border)
            ksp.setPC(self._pc)

    def destroy(self) -> None:
        self._pc.destroy()
        if self._system.lumped_count:
            self.operator.destroy()

    def _join(self) -> None:
        """Copy ``A`` and the border into the one matrix."""
        system, border, halo = self._system, self._system.border, self._system.matrix.halo
        fields = system.matrix.scalar_rows(halo.names(), system.comm.allreduce(halo.owned))
        start, size = halo.start * system.matrix.block_size, fields.shape[1]
        width = size + system.lumped_count
        blocks = [sparse.hstack([fields, border.columns.tocsr()], format="csr")]
        rows = border.rows
        shifted = sparse.csr_array(
            (rows.data, rows.indices + start, rows.indptr), shape=(system.lumped_count, width)
        )
        parts = system.comm.gather(shifted.tocoo(), root=system.comm.size - 1)
        if parts is not None:
            corner = sparse.diags_array(border.diagonal, offsets=size, shape=shifted.shape)
            entries = [(part.data, *part.coords) for part in [*parts, corner.tocoo()]]
            data, i, j = map(np.concatenate, zip(*entries, strict=True))
            blocks.append(sparse.coo_array((data, (i, j)), shape=shifted.shape).tocsr())
        whole = sparse.vstack(blocks, format="csr")
        arrays = whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType), whole.data
        if self.operator.isAssembled():
            self.operator.setValuesCSR(*arrays)
            self.operator.assemble()
        else:
            self.operator.setPreallocationCSR(arrays)
