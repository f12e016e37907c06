"""The fluid's part of the residual, as a sum of terms."""

from collections.abc import Callable

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fsi_forms import terms
from fsi_forms.boundaries.conditions import OpenBoundary
from fsi_forms.discrete.assembly import Assembler
from fsi_forms.discrete.spaces import nodal, zeroed
from fsi_forms.materials.viscosity import ViscosityLaw
from fsi_forms.models.devices import Devices
from fsi_forms.models.fields import Fields, Stage
from fsi_forms.terms import Kinematics
from fsi_forms.terms.stabilisation import stabilisation_parameters

_VISCOUS_TERM = {"do-nothing": terms.do_nothing_correction, "viscous": terms.viscous_traction}
# The core of a developed flow is about this many times as fast as its root mean square.
_CORE_SPEED = 2
# Nitsche's penalty on a slip face, in units of the viscosity over the cell's height.
_SLIP_PENALTY = 40


class FluidForms:
    """The UFL of the fluid, in pieces that compile alike in every model that shares them.

    Creating it is collective.

    Args:
        fields: the model's fields.
        time_scale: the time step that bounds ``τₘ``, or None for a steady flow.

    Attributes:
        density: the fluid's density, or zero if the model has no fluid.
        cell_data: ``tau_m``, ``tau_c`` and the kinematic ``eddy_viscosity`` of each cell. They are
            fixed for the length of a step.
        expected_backflow: the velocity that the backflow term leaves undamped, if there is one.
        devices: the forms of the model's devices, if it has any.
    """

    def __init__(self, fields: Fields, time_scale: float | None) -> None:
        model = fields.model
        self._fields = fields
        self._model = model
        self._measures = fields.measures
        self._discretisation = model.discretisation
        self._constant = model.domain.constant
        self._mesh = model.domain.mesh.ufl_domain()
        self._frequency = self._constant(1 / time_scale if time_scale else 0)
        self._typical_speed = self._constant(0)
        self.density = self._constant(model.fluid.density if model.fluid else 0)
        self.cell_data = fem.Function(fem.functionspace(model.domain.mesh, ("DG", 0, (3,))))
        self.tau_m, self.tau_c, self.eddy_viscosity = self.cell_data
        self.expected_backflow: fem.Function | None = None
        if self._discretisation.backflow_term != "total-pressure":
            self.expected_backflow = fem.Function(fields.spaces.vector)
        self.devices = Devices(fields) if model.devices else None
        self._add_cell_data = None
        if model.fluid and (self._discretisation.stabilised or model.fluid.turbulence):
            self._add_cell_data = Assembler(self.cell_parameters())

    def update_cell_data(self, mean_speed: Callable[[], float]) -> None:
        """Evaluate ``cell_data`` for the present fields, whose ``mean_speed`` may be asked for."""
        if self._add_cell_data is None:
            return
        if self._discretisation.stabilisation == "low-dissipation" or self.devices:
            self._typical_speed.value = _CORE_SPEED * mean_speed()
        self._add_cell_data(zeroed(self.cell_data.x.array))

    def eddy_viscosity_field(self) -> fem.Function:
        """Return a copy of the ``eddy_viscosity``, as a function of its own."""
        space = fem.functionspace(self._model.domain.mesh, ("DG", 0))
        field = fem.Function(space, name="eddy_viscosity")
        rows = self.cell_data.function_space.dofmap.list
        field.x.array[space.dofmap.list] = nodal(self.cell_data)[rows, 2]
        return field

    def viscosity(self, u: Expr, ale: Kinematics) -> Expr:
        """Return the dynamic viscosity at the velocity ``u``, with the eddy viscosity."""
        return self.molecular_viscosity(u, ale) + self.density * self.eddy_viscosity

    def molecular_viscosity(self, u: Expr, ale: Kinematics) -> Expr:
        """Return the dynamic viscosity of the fluid itself, at the velocity ``u``."""
        assert self._model.fluid is not None
        law = self._model.fluid.viscosity
        if isinstance(law, ViscosityLaw):
            return law.expression(terms.strain_rate(u, ale), self._constant)
        return self._constant(law)

    def body_force(self, stage: Stage) -> Expr | None:
        """Return the body force at a ``stage``, if the fluid has one."""
        assert self._model.fluid is not None
        x = stage.ale.position(self._measures.X)
        return self._fields.body_force(self._model.fluid.body_force, x, stage.time)

    def navier_stokes(self, rough: bool = False) -> ufl.Form:
        """Return the Navier-Stokes equations and their stabilisation, in the fluid's cells.

        On linear simplices one point integrates most terms exactly. A ``rough`` form, which is
        for an approximate Jacobian, uses it for all but the inertia.
        """
        dx = self._measures.dx
        dx_linear = self._measures.reduced(dx)
        form = self.momentum(self._fields.v, dx, rough) + self._continuity(dx_linear)
        if not self._discretisation.stabilised:
            return form
        if self._discretisation.fine_scale:
            # These terms are too far from linear within a cell for a cheaper rule.
            return form + self._stabilisation(dx)
        return form + self._stabilisation(dx_linear if rough else self._for_inertia(dx))

    def momentum(self, v: Expr, dx: ufl.Measure, rough: bool = False) -> ufl.Form:
        """Return the momentum equation without stabilisation, tested with ``v``."""
        fields = self._fields
        rho = self.density
        dx_linear = self._measures.reduced(dx)
        dx_inertia = self._for_inertia(dx)
        form = 0
        for stage in fields.stages:
            u = stage.u
            ale = stage.ale
            mu = self.viscosity(u, ale)
            part = terms.inertia(u, v, fields.dudt, rho, dx_inertia, ale, self.body_force(stage))
            part += terms.internal_force(u, fields.p, v, mu, dx_linear, ale)
            if self._discretisation.stabilisation in ("none", "low-dissipation"):
                part += terms.skew_correction(u, v, rho, dx_linear if rough else dx_inertia, ale)
            form += stage.weight * part
        return form

    def device_terms(self) -> list[ufl.Form]:
        """Return the drag of the devices, and its stabilisation."""
        if self.devices is None:
            return []
        return [*self.devices.drags, *self.devices.stabilisation(self.tau_m)]

    def unresolved_velocity(self, stage: Stage) -> Expr:
        """Return ``-τₘ r / ρ`` at a ``stage``, which PSPG adds to the flow, or zero without it."""
        if not self._discretisation.stabilised:
            return ufl.zero(len(stage.u))
        r = self._strong_residual(stage)
        if self.devices:
            r += self.devices.porous_drag(stage.u, stage.ale)
        return -self.tau_m / self.density * r

    def devices_beside_wall(self, v: Expr, cells: np.ndarray) -> list[ufl.Form]:
        """Return what the devices add to the `momentum` in some ``cells``, for the wall's friction.

        A porous medium also brakes the flow that the mesh does not resolve. Where a sheet cuts a
        cell, the pressure's gradient pushes on that sheet, and not on the wall.
        """
        if self.devices is None:
            return []
        reached = self.devices.cells_of(*self._model.devices)
        dx = self._measures.of_cells(np.intersect1d(cells, reached))
        form = 0
        for stage in self._fields.stages:
            ale = stage.ale
            force = self.devices.porous_drag(stage.u + self.unresolved_velocity(stage), ale)
            force -= self.devices.is_cut() * ale.grad(self._fields.p)
            form += stage.weight * ufl.dot(force, v) * ale.J * dx
        return [form]

    def open_boundaries(self) -> list[ufl.Form]:
        """Return the backflow and viscous terms, in one form for all faces that share them."""
        groups: dict[tuple[float, str], list[str]] = {}
        for face, condition in self._model.faces(OpenBoundary, "fluid").items():
            groups.setdefault((condition.backflow, condition.traction), []).append(face)
        return [
            self._open_boundary(self._measures.ds(*faces), backflow, traction)
            for (backflow, traction), faces in groups.items()
        ]

    def expected_velocity(self, ale: Kinematics) -> Expr | None:
        """Return the ``expected_backflow`` on a face that has been stretched by the map ``ale``."""
        if self.expected_backflow is None:
            return None
        if self._model.mesh_displacement:
            # A cap that is given to move takes the flow along, and turns it with its normal.
            area = ale.area(self._measures.n)
            flux = ufl.dot(self.expected_backflow, self._measures.n)
            return ale.velocity + flux * area / ufl.dot(area, area)
        # The stored velocity carries the face's flow through the reference area.
        return self.expected_backflow / ale.stretch(self._measures.n)

    def slip_walls(self) -> list[ufl.Form]:
        """Return Nitsche's terms for the slip faces that are not square to a coordinate axis."""
        faces = [face for face, axis in self._model.slip_axes.items() if axis is None]
        if not faces:
            return []
        fields = self._fields
        n = self._measures.n
        mu = self.viscosity(fields.u, fields.ale)
        G = terms.metric_tensor(self._mesh)
        inverse_height = ufl.sqrt(ufl.dot(n, G * n)) * self._discretisation.degree**2
        penalty = _SLIP_PENALTY * (mu + self.density * self.tau_c) * inverse_height
        ds = self._measures.ds(*faces)
        return [terms.slip_wall(fields.u, fields.p, fields.v, fields.q, mu, penalty, n, ds)]

    def cell_parameters(self) -> ufl.Form:
        """Return a form that assembles to ``cell_data``, evaluated at the cells' midpoints."""
        assert self._model.fluid is not None
        u = self._fields.u
        ale = self._fields.ale
        degree = self._discretisation.degree
        eddy = ufl.zero()
        if turbulence := self._model.fluid.turbulence:
            width = terms.filter_width(self._mesh, degree, ale)
            eddy = terms.sigma_viscosity(ale.grad(u), width, self._constant(turbulence.constant))
        nu = self.molecular_viscosity(u, ale) / self.density + eddy
        # Without stabilisation, only the penalty of a slip face reads these parameters.
        kind = self._discretisation.stabilisation if self._discretisation.stabilised else "metric"
        tau_m, tau_c = stabilisation_parameters(
            kind, u, nu, self._frequency, self._typical_speed, self._mesh, degree, ale
        )
        if self.devices:
            G = degree**2 * terms.metric_tensor(self._mesh, ale)
            tau_m = self.devices.time_scale(tau_m, nu, self._frequency, self._typical_speed, G)
        test = ufl.TestFunction(self.cell_data.function_space)
        return self._measures.at_midpoints(ufl.dot(ufl.as_vector([tau_m, tau_c, eddy]), test))

    def cell_dissipation(self) -> ufl.Form:
        """Return a form that assembles to three integrals over each cell, as ``cell_data`` does.

        They are the power that the stabilisation takes from the flow, the power that viscosity
        and any porous medium take, and the volume.
        """
        u = self._fields.u
        ale = self._fields.ale
        rho = self.density
        numerical = ufl.zero()
        drag = self.devices.porous_drag(u, ale) if self.devices else ufl.zero(len(u))
        if self._discretisation.stabilised:
            r = self._strong_residual(self._fields.stages[0]) + drag
            if self.devices:
                r *= 1 - self.devices.is_cut()
            numerical = self.tau_m / rho * ufl.dot(r, r) + rho * self.tau_c * ale.div(u) ** 2
        strain = terms.strain_rate(u, ale)
        viscous = 2 * self.viscosity(u, ale) * ufl.inner(strain, strain)
        viscous += ufl.dot(drag, ale.relative(u))
        test = ufl.TestFunction(self.cell_data.function_space)
        return ufl.dot(ufl.as_vector([numerical, viscous, 1]), test) * ale.J * self._measures.dx

    def _for_inertia(self, dx: ufl.Measure) -> ufl.Measure:
        """Return the measure for the terms that hold the acceleration, and with it a body force."""
        assert self._model.fluid is not None
        return self._measures.for_products(dx) if self._model.fluid.body_force is None else dx

    def _continuity(self, dx: ufl.Measure) -> ufl.Form:
        """Return continuity at the new level, or in mid-step if PSPG's residual is there."""
        fields = self._fields
        new, *old = (terms.continuity(stage.u, fields.q, dx, stage.ale) for stage in fields.stages)
        if not (old and self._discretisation.stabilised):
            return new
        theta = fields.step.constants.continuity_theta
        return theta * new + (1 - theta) * old[0]

    def _strong_residual(self, stage: Stage) -> Expr:
        fields = self._fields
        # The second derivatives in the viscous term vanish for linear elements.
        mu = None if self._discretisation.degree == 1 else self.viscosity(stage.u, stage.ale)
        force = self.body_force(stage)
        return terms.momentum_residual(
            stage.u, fields.p, fields.dudt, self.density, stage.ale, force, mu
        )

    def _stabilisation(self, dx: ufl.Measure) -> ufl.Form:
        fields = self._fields
        v = fields.v
        rho = self.density
        dx_linear = self._measures.reduced(dx)
        r = sum(stage.weight * self._strong_residual(stage) for stage in fields.stages)
        form = terms.pspg(r, fields.q, self.tau_m, rho, dx_linear, fields.ale)
        for stage in fields.stages:
            form += stage.weight * terms.grad_div(stage.u, v, self.tau_c, rho, dx_linear, stage.ale)
            form += stage.weight * terms.supg(r, stage.u, v, self.tau_m, dx, stage.ale)
        if self._discretisation.fine_scale:
            G = terms.metric_tensor(self._mesh, fields.ale)
            form += terms.fine_scale_advection(r, fields.u, v, self.tau_m, rho, G, dx, fields.ale)
        return form

    def _open_boundary(self, ds: ufl.Measure, backflow: float, traction: str) -> ufl.Form:
        v = self._fields.v
        n = self._measures.n
        beta = self._constant(backflow)
        form = 0
        for stage in self._fields.stages:
            u = stage.u
            ale = stage.ale
            expected = self.expected_velocity(ale)
            term = terms.backflow_stabilisation(u, v, self.density, n, ds, ale, beta, expected)
            if traction in _VISCOUS_TERM:
                term += _VISCOUS_TERM[traction](u, v, self.viscosity(u, ale), n, ds, ale)
            form += stage.weight * term
        return form
