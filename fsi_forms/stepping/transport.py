"""Advances a tracer through a flow that has just been solved for.

SUPG alone overshoots at a sharp front. Each solution is therefore cut back to the range that the
data allow, and what that removes is returned to the front, so that the amount is kept.
"""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc

from fsi_forms import terms
from fsi_forms.boundaries.waveform import value_at
from fsi_forms.discrete import schemes
from fsi_forms.discrete.assembly import Assembler
from fsi_forms.discrete.jit import compile_form
from fsi_forms.discrete.spaces import accumulate, zeroed
from fsi_forms.errors import InputError, SolveError
from fsi_forms.materials.tracer import Tracer
from fsi_forms.models.forms import Forms
from fsi_forms.parallel import total
from fsi_forms.solvers.options import Options, petsc_options, refusals_explained

# The solvers that are tried in turn. Their prefix is ``tracer_``.
_SOLVERS = (
    {"pc_type": "bjacobi", "sub_pc_type": "ilu", "ksp_max_it": 200},
    {"pc_type": "asm", "sub_pc_type": "lu", "ksp_max_it": 1000},
)
_COMMON = {"ksp_type": "gmres", "ksp_rtol": 1e-4, "ksp_pc_side": "right", "ksp_gmres_restart": 50}

_EXTRA_ITERATIONS = 3


class Transport:
    """The equation of the ``tracer`` with this ``name``, in the flow of ``forms``. Collective.

    The user's PETSc ``overrides`` with the prefix ``tracer_`` overrule the solver's own.

    Attributes:
        levels: the tracer now, and one step before.
        first_amount: the amount in the lumen at the start.
    """

    def __init__(self, name: str, tracer: Tracer, forms: Forms, overrides: Options) -> None:
        model, space = forms.model, forms.spaces.scalar
        for face in tracer.inflow.keys() - model.open_faces:
            raise InputError(f"the tracer {name!r} enters through {face!r}, which is no open face")
        self._name, self._tracer, self._forms = name, tracer, forms
        self._overrides = {k: v for k, v in overrides.items() if k.startswith("tracer_")}
        self._comm, self._owned = model.domain.comm, space.dofmap.index_map.size_local
        self.levels = [fem.Function(space, name=name) for _ in range(2)]
        self._wet = forms.spaces.nodes_in(model.fluid_cells, space)[: self._owned]
        self._base, self._work = fem.Function(space), fem.Function(space)
        self._rate = forms.constant(0)
        self._entering = {face: forms.constant(0) for face in tracer.inflow}
        self._compile(space)
        start = tracer.initial
        values = start(space.tabulate_dof_coordinates().T) if callable(start) else start
        self.levels[0].x.array[:] = self.levels[1].x.array[:] = values
        self.first_amount = self.integrals()["amount"]

    def advance(self, time: float, times: Sequence[float]) -> np.ndarray:
        """Return the tracer at ``time``, after levels at ``times``. With none it is steady."""
        now, before = (level.x.array for level in self.levels)
        entering = [value_at(signal, time) for signal in self._tracer.inflow.values()]
        for constant, value in zip(self._entering.values(), entering, strict=True):
            constant.value = value
        scheme = schemes.weights("bdf2", time, times) if times else schemes.Weights(0.0, (1.0,))
        self._rate.value = scheme.rate
        schemes.combine(scheme.past, [now, before], out=self._base.x.array)
        found, old = self._solve(time), now[: self._owned][self._wet]
        data = np.append(old, entering)
        extremes = np.array([(sign * data).max(initial=-np.inf) for sign in (-1, 1)])
        self._comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        growth = self._tracer.source * (time - times[0] if times else 1e30)
        found[self._wet] = self._bounded(
            found[self._wet], min(growth, 0) - extremes[0], extremes[1] + max(growth, 0)
        )
        return found

    def accept(self, values: np.ndarray, steady: bool = False) -> None:
        """Make this rank's own ``values`` the latest level."""
        now, before = (level.x for level in self.levels)
        before.array[:], now.array[: self._owned] = now.array, values
        now.scatter_forward()
        if steady:
            before.array[:] = now.array

    def integrals(self) -> dict[str, float]:
        """Return the amount in the lumen, and by face the flux that leaves with the blood."""
        faces = self._forms.model.open_faces
        self._add_fluxes(sums := np.zeros((len(faces) + 1, 1)))
        sums[-1] = self._volumes() @ self.levels[0].x.array[: self._owned][self._wet]
        names = [*(f"{face}.flux" for face in faces), "amount"]
        return dict(zip(names, total(self._comm, sums[:, 0]).tolist(), strict=True))

    def destroy(self) -> None:
        """Free the solver."""
        for item in (self._ksp, self._operator, self._x, self._b):
            item.destroy()

    def _compile(self, space: fem.FunctionSpace) -> None:
        forms, tracer, mesh = self._forms, self._tracer, space.mesh
        c, z, u, ale = ufl.TrialFunction(space), ufl.TestFunction(space), forms.u, forms.ale
        diffusivity = forms.constant(tracer.diffusivity)
        per_cell = fem.functionspace(mesh, ("DG", 0))
        self._tau = fem.Function(per_cell)
        G = terms.metric_tensor(mesh.ufl_domain(), ale)
        tau = terms.metric_parameters(ale.relative(u), diffusivity + 1e-30, self._rate, G)[0]
        size = abs(ufl.JacobianDeterminant(mesh)) * ufl.classes.ReferenceCellVolume(mesh)
        self._add_tau = Assembler(tau * ufl.TestFunction(per_cell) / size * forms.dx(degree=1))
        dcdt, source = self._rate * (c - self._base), forms.constant(tracer.source)
        # One point is enough for diffusion and SUPG. The other terms are integrated exactly.
        rest = ale, source, self._tau, forms.reduced(forms.dx)
        parts = [terms.scalar_transport(c, z, dcdt, u, diffusivity, forms.dx, *rest)]
        s, fluxes = ufl.TestFunction(forms.spaces.real), []
        for face in forms.model.open_faces:
            where = forms.n, forms.ds(face), ale
            entering = self._entering.get(face, self.levels[0])
            parts.append(terms.scalar_inflow(c, z, entering, u, *where))
            fluxes.append(terms.flow_rate(s * self.levels[0] * ale.relative(u), *where))
        self._add_matrix = Assembler(*map(ufl.lhs, parts))
        self._add_load, self._add_fluxes = Assembler(*map(ufl.rhs, parts)), Assembler(*fluxes)
        self._add_volumes = Assembler(z * ale.J * forms.dx)
        self._fixed_volumes: np.ndarray | None = None
        self._create_solver(space, c * z * ufl.dx(degree=1))

    def _create_solver(self, space: fem.FunctionSpace, everywhere: ufl.Form) -> None:
        self._storage = storage = fem.create_matrix(compile_form(everywhere))
        rows = np.arange(len(storage.indptr) - 1, dtype=np.int32).repeat(np.diff(storage.indptr))
        # The nodes inside a solid wall have no equation, and so get a diagonal of one.
        dry = np.pad(~self._wet, (0, len(storage.indptr) - 1 - self._owned))
        self._dry = np.flatnonzero(dry[rows] & (rows == storage.indices))
        indices = [
            storage.index_map(axis).local_to_global(local).astype(PETSc.IntType)
            for axis, local in enumerate((rows, storage.indices))
        ]
        sizes = self._owned, space.dofmap.index_map.size_global
        self._operator = PETSc.Mat().create(self._comm)
        self._operator.setSizes((sizes, sizes))
        self._operator.setType("aij")
        self._operator.setPreallocationCOO(*indices)
        self._x, self._b = self._operator.createVecs()
        self._ksp, self._solver = PETSc.KSP().create(self._comm), 0
        self._fresh, self._allowed = False, 0
        self._ksp.setOptionsPrefix("tracer_")
        self._ksp.setOperators(self._operator)

    def _solve(self, time: float) -> np.ndarray:
        self._add_tau(zeroed(self._tau.x.array))
        zeroed(self._storage.data)
        self._add_matrix(self._storage)
        self._storage.data[self._dry] = 1
        self._operator.setValuesCOO(self._storage.data)
        self._b.array_w[:] = self._assembled(self._add_load)
        # The change is solved for, so that the tolerance is relative to it.
        old = self.levels[0].x.array[: self._owned] * self._wet
        self._x.array_w[:] = -old
        self._operator.multAdd(self._x, self._b, self._b)
        while not self._converges():
            if self._fresh and self._solver == len(_SOLVERS) - 1:
                raise SolveError(f"the tracer {self._name!r} did not converge at t = {time:g}")
            self._solver += self._fresh
            self._allowed = 0
        return np.asarray(old + self._x.array_r)

    def _converges(self) -> bool:
        """Solve, with the old factors for as long as they need few more iterations."""
        ksp = self._ksp
        self._fresh = not 0 < ksp.getIterationNumber() <= self._allowed
        ksp.getPC().setReusePreconditioner(not self._fresh)
        options = {f"tracer_{k}": v for k, v in (_COMMON | _SOLVERS[self._solver]).items()}
        options = options | self._overrides if self._fresh else {}
        with refusals_explained(self._overrides), petsc_options(options):
            if self._fresh:
                ksp.setFromOptions()
            ksp.solve(self._b, self._x)
        if self._fresh:
            self._allowed = ksp.getIterationNumber() + _EXTRA_ITERATIONS
        return bool(ksp.getConvergedReason() > 0)

    def _bounded(self, values: np.ndarray, low: float, high: float) -> np.ndarray:
        cut, volumes = values.clip(low, high), self._volumes()
        room = (cut - low) * (1 - (cut - low) / ((high - low) or 1))
        lost, space = total(self._comm, [volumes @ (values - cut), volumes @ room])
        return np.asarray(cut + room * np.clip(lost / (space or 1), -1, 1))

    def _volumes(self) -> np.ndarray:
        """Return the present volume that each of this rank's own nodes in the fluid stands for."""
        if self._fixed_volumes is None or self._forms.model.moving:
            self._fixed_volumes = self._assembled(self._add_volumes)[self._wet]
        return self._fixed_volumes

    def _assembled(self, add: Assembler) -> np.ndarray:
        add(zeroed(self._work.x.array))
        accumulate(self._work.x)
        return self._work.x.array[: self._owned]
