"""The two shapes of the linear system: lumped unknowns eliminated, or kept in one matrix."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .blocks import BLOCK_SIZES, Product
from .border import CondensedOperator, EliminatingSolver, LocalResponses, exact_responses
from .coarse import CoarseLevel, needs_coarse_level
from .settings import Plan
from .stiff import StiffBlock
from .subdomains import Subdomains
from .sweep import Sweep
from .system import Border, System


class Condensed:
    """GMRES on ``A - B D⁻¹ C``, with a coarse correction after the Schwarz sweep.

    Coming last, it leaves no smooth error: the kind that a residual's norm hardly sees, but
    flows and pressures do.
    It is its own PETSc shell preconditioner. The ``pc_`` options go to the sweep.
    """

    def __init__(self, system: System, plan: Plan) -> None:
        self._system = system
        structure = system.structure()
        self.subdomains = Subdomains(system.matrix, structure, plan.subdomains)
        coarse = plan.coarse and needs_coarse_level(system, structure)
        self._coarse = CoarseLevel(system, structure, plan.overrides) if coarse else None
        shell = CondensedOperator(system, lambda x, y: self._product.mult(x, y))
        self.operator = PETSc.Mat().createPython(system.matrix.sizes, shell, comm=system.comm)
        self._local_responses = LocalResponses(structure)
        self._stiff_rows = structure.stiff
        self._stiff: StiffBlock | None = None
        self._sweep: Sweep | PETSc.PC = PETSc.PC()
        self.adopt(plan)

    def pack(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return x

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        return self._system.residual(unknowns, None)[0]

    def adopt(self, plan: Plan) -> None:
        """Precondition by this plan from the next update on."""
        matrix = self._system.matrix
        self._sweep.destroy()
        self._plan, self._sweep = plan, PETSc.PC()
        if plan.plain_sweep and matrix.block_size in BLOCK_SIZES:
            self._sweep = Sweep(matrix, *self.subdomains.blocks(plan))
        # A stiff wall's soft modes would drown in the rounding of single precision.
        single = isinstance(self._sweep, Sweep) and not plan.direct_wall
        self._product = Product(matrix, single)
        if self._coarse:
            self._coarse.set_precision(single)

    def update(self, ksp: PETSc.KSP, drifted: bool) -> None:
        """Follow a new Jacobian, which may only have ``drifted`` from the last."""
        system, plan = self._system, self._plan
        self._product.update()
        if self._coarse:
            self._coarse.update(drifted)
        if ksp.pc.getType() != "python":
            ksp.pc.setType("python")
            ksp.pc.setPythonContext(_Shell(self))
        if isinstance(self._sweep, PETSc.PC):
            entries = system.matrix.petsc()
            self._sweep = self._sweep or _preconditioner(entries, plan, self.subdomains)
        self._sweep.setUp()
        if plan.direct_wall:
            self._stiff = self._stiff or StiffBlock(system, self._stiff_rows, plan.overrides)
            self._stiff.update(drifted)
        if plan.options["pc_type"] == "asm":
            responses = self._local_responses(self._relax, system)
        else:
            responses = exact_responses(self._relax, system.border, system.matrix)
        self._smooth = EliminatingSolver(self._relax, system.border, responses, system.comm)

    def precondition(self, r: PETSc.Vec, x: PETSc.Vec) -> None:
        lumped = self._smooth(r, x)
        if self._coarse:
            self._coarse.correct(r, x, lumped)

    def _relax(self, r: PETSc.Vec, x: PETSc.Vec) -> None:
        self._sweep.apply(r, x)
        if self._stiff:
            self._stiff.correct(r, x, self._product.mult)

    def view(self, viewer: PETSc.Viewer) -> None:
        self._sweep.view(viewer)

    def destroy(self) -> None:
        for part in (self._sweep, self._coarse, self._stiff, self.operator):
            if part:
                part.destroy()


class _Shell:
    def __init__(self, owner: Condensed) -> None:
        self._owner = owner

    def apply(self, _: PETSc.PC, r: PETSc.Vec, x: PETSc.Vec) -> None:
        self._owner.precondition(r, x)

    def view(self, _: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._owner.view(viewer)


class Monolithic:
    """The whole bordered matrix, with the lumped unknowns after the last rank's."""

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
            self.operator = system.matrix.petsc()

    def pack(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.concatenate([x, y[: self._own]])

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        comm, split = self._system.comm, len(unknowns) - self._own
        lumped = comm.bcast(unknowns[split:], root=comm.size - 1)
        return self.pack(*self._system.residual(unknowns[:split], lumped))

    def adopt(self, plan: Plan) -> None:
        """Precondition by this plan from the next update on."""
        self._plan = plan
        self._pc.destroy()

    def update(self, ksp: PETSc.KSP, drifted: bool) -> None:
        """Follow a new Jacobian, which may only have ``drifted`` from the last."""
        border = self._system.border if self._system.lumped_count else None
        if border:
            self._join()
        else:
            self._system.matrix.petsc()
        if not self._pc:
            self._pc = _preconditioner(self.operator, self._plan, self.subdomains, border)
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


def _preconditioner(
    matrix: PETSc.Mat, plan: Plan, subdomains: Subdomains, border: Border | None = None
) -> PETSc.PC:
    pc = PETSc.PC().create(matrix.comm)
    pc.setOperators(matrix)
    pc.setFromOptions()
    if pc.getType() == "asm":
        subdomains.configure(pc, plan, border)
    return pc
