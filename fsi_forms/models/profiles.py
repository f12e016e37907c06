"""Velocity profiles that carry a given flow through a cap of any shape.

Developed flow in a straight duct solves ``(i ω ρ / μ - Δ) φ = 1`` on the section, with
``φ = 0`` on its rim. On a circle, ``ω = 0`` gives the parabola and ``ω > 0`` Womersley's
profile. Each is scaled to unit discrete flux on its own, so nothing is divided by the flow.
"""

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .. import terms
from ..errors import InputError
from ..jit import compile_form
from ..parallel import total
from .assembly import Assembler
from .conditions import Inflow, PrescribedFlow
from .forms import Forms
from .spaces import accumulate, nodal
from .waveform import Waveform, value_at

_HARMONICS = 32


class Profile:
    """The velocity at a face's free ``nodes``; those marked in ``rim`` belong to other faces."""

    def __init__(self, forms: Forms, face: str, condition: PrescribedFlow, rim: np.ndarray) -> None:
        model, spaces = forms.model, forms.spaces
        self._forms, self._face, self._flow = forms, face, condition.flow
        self._sign = -1 if isinstance(condition, Inflow) else 1
        self._direction = model.domain.normal(face)
        on_face = spaces.nodes_on(model.domain.facets(face))
        self.nodes, self._all = np.flatnonzero(on_face & ~rim), np.flatnonzero(on_face)
        self._own = self._all[self._all < spaces.owned_nodes]
        mesh_ale = terms.Kinematics(forms.d)
        v = ufl.TestFunction(spaces.vector)
        self._add_areas = Assembler(terms.flow_rate(v, forms.n, forms.ds(face), mesh_ale))
        self._areas = fem.Function(spaces.vector)
        self._measure()
        self._frequencies, self._amplitudes = np.zeros(1), np.zeros(1, dtype=complex)
        if condition.profile == "womersley" and isinstance(self._flow, Waveform):
            self._frequencies, self._amplitudes = self._flow.harmonics(_HARMONICS)
        self._shapes = self._unit_shapes(condition.profile == "flat")

    def outflow(self, time: float) -> float:
        """The flow asked for, positive outward."""
        return self._sign * value_at(self._flow, time)

    def impose(self, time: float, w: np.ndarray) -> None:
        """Set the face's velocity in ``w``, so that its flux on the current mesh is exact."""
        if self._forms.model.moving:
            self._measure()
        spaces, own = self._forms.spaces, self._own
        waves = self._sign * self._amplitudes * np.exp(1j * self._frequencies * time)
        w[spaces.velocity[self.nodes]] = np.outer((waves @ self._shapes).real, self._direction)
        steady = np.zeros(len(self._all))
        steady[np.searchsorted(self._all, self.nodes)] = self._shapes[0].real
        areas = nodal(self._areas)[own]
        local = [
            np.vdot(areas, w[spaces.velocity[own]]),
            steady[: len(own)] @ areas @ self._direction,
        ]
        flux, unit = total(self._forms.model.domain.comm, local)
        missing = (self.outflow(time) - flux) / unit
        w[spaces.velocity[self.nodes]] += np.outer(missing * self._shapes[0].real, self._direction)

    def _measure(self) -> None:
        """Each node's share of the current face's area vector."""
        self._areas.x.array[:] = 0
        self._add_areas(self._areas.x.array)
        accumulate(self._areas.x)

    def _unit_shapes(self, flat: bool) -> np.ndarray:
        """A row for each frequency. The face is small, so every rank solves for all of it."""
        model, spaces = self._forms.model, self._forms.spaces
        assert model.fluid is not None
        index_map, comm = spaces.vector.dofmap.index_map, model.domain.comm
        names = index_map.local_to_global(self.nodes.astype(np.int32))
        own = self.nodes < spaces.owned_nodes
        everyone = np.concatenate(comm.allgather(names[own]))
        if not len(everyone):
            raise InputError(
                f"the face {self._face!r} has no node inside its rim to carry a flow: "
                "refine the mesh there"
            )
        weights = np.concatenate(
            comm.allgather(nodal(self._areas)[self.nodes[own]] @ self._direction)
        )
        if weights.sum() < 0.25 * model.domain.area(self._face) * (len(everyone) > 8):
            raise InputError(f"the face {self._face!r} is too far from flat to take a flow profile")
        shapes = np.ones((1, len(everyone)))
        if not flat:
            rates = self._frequencies * model.fluid.density / model.fluid.nominal_viscosity
            stiffness, mass = self._matrices(everyone)
            # With no rim, as between slip walls, the developed flow is flat.
            slight = 1e-12 * stiffness.trace() / mass.trace()
            matrices = (stiffness + (slight + 1j * rate) * mass for rate in rates)
            shapes = np.array([spsolve(matrix, weights.astype(complex)) for matrix in matrices])
        shapes = shapes.reshape(-1, len(everyone))
        return (shapes / (shapes @ weights)[:, None])[:, np.searchsorted(everyone, names)]

    def _matrices(self, names: np.ndarray) -> list[sparse.csc_array]:
        """The face's stiffness and mass matrices, on the nodes with these global numbers."""
        forms, space = self._forms, self._forms.spaces.vector
        u, v, n = ufl.TrialFunction(space), ufl.TestFunction(space), forms.n
        along = ufl.Identity(len(n)) - ufl.outer(n, n)
        # The first component carries the one matrix, and the second the other.
        integrand = ufl.dot(along * ufl.grad(u[0]), ufl.grad(v[0])) + u[1] * v[1]
        matrix = fem.assemble_matrix(compile_form(integrand * forms.ds(self._face)))
        matrix.scatter_reverse()
        owned = matrix.index_map(0).size_local
        count = matrix.indptr[owned]
        rows = np.repeat(np.arange(owned, dtype=np.int32), np.diff(matrix.indptr[: owned + 1]))
        i = matrix.index_map(0).local_to_global(rows)
        j = matrix.index_map(1).local_to_global(matrix.indices[:count])
        blocks = matrix.data.reshape(-1, len(n), len(n))[:count]
        kept = np.isin(i, names) & np.isin(j, names)
        parts = space.mesh.comm.allgather((i[kept], j[kept], blocks[kept]))
        i, j, blocks = map(np.concatenate, zip(*parts, strict=True))
        places, shape = (np.searchsorted(names, i), np.searchsorted(names, j)), (len(names),) * 2
        return [sparse.csc_array((blocks[:, k, k], places), shape=shape) for k in (0, 1)]
