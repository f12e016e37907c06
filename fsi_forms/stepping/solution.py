"""The latest fields of a simulation, and all that is measured on them."""

from functools import cached_property

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from fsi_forms.circuit.circuits import Port
from fsi_forms.devices.shapes import DeviceShape
from fsi_forms.diagnostics.balances import Balance
from fsi_forms.diagnostics.devices import DeviceGauges
from fsi_forms.diagnostics.integrals import FaceValues, Integrals, Lumen
from fsi_forms.diagnostics.material_axes import MaterialAxes
from fsi_forms.diagnostics.reactions import Reactions
from fsi_forms.diagnostics.subdomains import subdomain_numbers
from fsi_forms.diagnostics.wall_tensors import WallTensors
from fsi_forms.discrete.spaces import nodal
from fsi_forms.models.discretisation import Discretisation
from fsi_forms.models.model import Model
from fsi_forms.stepping.level import Level
from fsi_forms.stepping.stepper import Stepper
from fsi_forms.stepping.transport import Tracers
from fsi_forms.terms import Kinematics


class Solution:
    """The methods and properties with which a `Simulation` measures its latest fields."""

    def __init__(self, model: Model, scheme: str, stepper: Stepper, tracers: Tracers) -> None:
        spaces = stepper.spaces
        self.scheme = scheme
        self.velocity = fem.Function(spaces.vector, name="velocity")
        self.pressure = fem.Function(spaces.scalar, name="pressure")
        self.displacement = None
        if model.moving or model.compliant:
            self.displacement = fem.Function(spaces.vector, name="displacement")
        self.kinematics = Kinematics(self.displacement if model.moving else None)
        self._wall_tensors = WallTensors(self.displacement)
        self._shear = fem.Function(spaces.vector, name="wall_shear")
        self._attach(model, stepper, tracers)

    @property
    def time(self) -> float:
        """The time that the simulation has reached."""
        return self._levels[0].time

    @property
    def discretisation(self) -> Discretisation:
        """The model's discretisation, with what each ``"auto"`` stands for under this solver."""
        return self._stepper.model.discretisation

    def flows(self) -> dict[str, float]:
        """Return the flow through each open face: inward at an `Inflow`, and outward elsewhere."""
        return {face: values.flow for face, values in self._faces().items()}

    def pressures(self) -> dict[str, float]:
        """Return the mean pressure on each open face, weighted by area."""
        return {face: values.pressure for face, values in self._faces().items()}

    def outlet_states(self) -> dict[str, dict[str, float]]:
        """Return the states of each outlet model, such as a capacitor's pressure, by name."""
        return self._stepper.equations.outlets.named_states(self._levels[0].outlets)

    def circuit_states(self) -> dict[str, float]:
        """Return the states of the circuits' elements, by names such as ``"ventricle.volume"``.

        A chamber or a capacitor has a ``volume`` and a ``pressure``, and an inductor a ``flow``.
        """
        found = {}
        states = self.outlet_states()
        for face, port in self.model.faces(Port).items():
            for name, value in states[face].items():
                element = port.circuit.elements[name]
                found[f"{name}.{element.state}"] = value
                if element.state == "volume":
                    found[f"{name}.pressure"] = element.drop(self.time, 0.0, value).value
        return found

    def device_values(self) -> dict[str, float]:
        """Return each device's ``NAME.flow`` and ``NAME.drop``, and a valve's ``NAME.open``.

        For a screen or a porous region they are the flow that passes through, in whichever
        direction, and the mean pressure that it loses. A valve's are positive forward, and its
        drop is that from one radius before it to the jet just behind it. ``open`` is 1 or 0.
        """
        if self._gauges is None:
            return {}
        self._inspect()
        return self._gauges.values()

    def device_shapes(self) -> list[DeviceShape]:
        """Return where each device acts in the reference mesh. A valve may have two shapes."""
        devices = self._stepper.equations.fluid.devices
        return devices.shapes() if devices else []

    def tracer_integrals(self) -> dict[str, float]:
        """Return each tracer's ``NAME.amount`` in the lumen, and its outward ``NAME.FACE.flux``."""
        return self._tracers.integrals()

    def tracer_sources(self) -> dict[str, dict[str, float]]:
        """Return each tracer's ``source``, and the ``initial_amount`` that it started with."""
        return self._tracers.describe()

    def volume(self) -> float:
        """Return the volume of the lumen, or its area in two dimensions."""
        return self._lumen().volume

    def expansion(self) -> float:
        """Return the volume that the wall sweeps outward per time: the inflow less the outflow."""
        return self._lumen().expansion

    def balance(self) -> Balance:
        """Return the balances of volume and energy since the start, or those of a steady solve.

        They start again after `set_initial`, `relax` and `solve_steady`.
        """
        return self._levels[0].account.balance

    def dissipation(self) -> tuple[float, float]:
        """Return the powers that the viscosity and the subgrid model take from the flow."""
        self._inspect()
        return self._integrals.dissipation()

    def cell_dissipation(self) -> np.ndarray:
        """Return where the mesh fails to resolve the flow, as a row for each of this rank's cells.

        The three columns are the power that the stabilisation takes from the flow in the cell, the
        power that viscosity takes, and the volume of its fluid. On a mesh that resolves the flow,
        the first is a small part of the second. Without stabilisation it is zero.
        """
        self._inspect()
        return self._integrals.cell_dissipation()

    def force(self, *faces: str) -> np.ndarray:
        """Return the force of the fluid on some faces. It is taken from the residual.

        Args:
            faces: the names of no-slip faces, or of the interface with the wall.
        """
        self._inspect()
        return self._reactions.force(faces)

    def wall_shear(self) -> fem.Function:
        """Return the wall shear stress, as a vector field that is zero away from the wall."""
        self._inspect()
        self._reactions.shear(self._shear)
        return self._shear

    def turned_back(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors along a wall whose motion is given, as they would lie had it not turned.

        Means over time then follow the wall's material. On other walls nothing changes.

        Args:
            vectors: a row for each of the `wall_dofs`.
        """
        if self.model.mesh_displacement is None:
            return vectors
        return self._material_axes.turned_back(vectors, nodal(self.displacement))

    @cached_property
    def _material_axes(self) -> MaterialAxes:
        return MaterialAxes(self.model, self._spaces, self.wall_dofs)

    @property
    def wall_dofs(self) -> np.ndarray:
        """The indices of this rank's own nodes of the velocity's space that lie on the wall."""
        return self._reactions.nodes[self._reactions.nodes < self._spaces.owned_nodes]

    @property
    def wall_areas(self) -> np.ndarray:
        """The reference area that each of the `wall_dofs` stands for."""
        return self._reactions.areas[: len(self.wall_dofs)]

    def eddy_viscosity(self) -> fem.Function:
        """Return the kinematic viscosity of the subgrid model in each cell."""
        self._inspect()
        return self._stepper.equations.fluid.eddy_viscosity_field()

    def viscosity(self) -> Expr:
        """Return the fluid's dynamic viscosity, without the subgrid part, as a UFL expression."""
        return self._stepper.equations.fluid.molecular_viscosity(self.velocity, self.kinematics)

    def wall_stress(self, follow: bool = True) -> Expr:
        """Return the Cauchy stress in the wall's cells, with any prestress, as a UFL expression.

        Args:
            follow: whether the expression must follow every later step. Otherwise it may hold its
                value until this method is called again, which saves time.
        """
        stress, _ = self._wall_tensors.current(self._stepper.equations.wall, follow)
        return stress

    def wall_strain(self, follow: bool = True) -> Expr:
        """Return Green's strain in the wall's cells, from the mesh's shape, as a UFL expression.

        Args:
            follow: as for `wall_stress`.
        """
        _, strain = self._wall_tensors.current(self._stepper.equations.wall, follow)
        return strain

    def subdomains(self) -> fem.Function:
        """Return the number of the Schwarz subdomain that owns each node, before overlap."""
        return subdomain_numbers(self._spaces, self._stepper.newton.subdomain_of_node)

    def _attach(self, model: Model, stepper: Stepper, tracers: Tracers) -> None:
        """Measure with these equations from now on. The public fields stay the same objects."""
        equations = stepper.equations
        self.model = model
        self.tracers = tracers.fields
        self._stepper = stepper
        self._spaces = stepper.spaces
        self._tracers = tracers
        self._integrals = Integrals(equations, self.pressure)
        self._reactions = Reactions(equations)
        self._gauges = None
        if model.devices:
            self._gauges = DeviceGauges(stepper.fields, equations.fluid, self.pressure)

    def _show(self, levels: list[Level], inspected: bool = True) -> None:
        """Accept ``levels`` as the state, and bring the public fields up to date."""
        latest = levels[0]
        spaces = self._spaces
        self._levels: list[Level] = levels
        self._inspected = inspected
        self._face_values: dict[str, FaceValues] | None = None
        self._lumen_values: Lumen | None = None
        self._stepper.install(latest)
        nodal(self.velocity)[:] = latest.w[spaces.velocity]
        self.pressure.x.array[:] = latest.w[spaces.pressure]
        if self.scheme == "trapezoidal" and len(levels) > 2:
            # This scheme's pressure belongs to the middle of its step.
            self.pressure.x.array[:] += (latest.w - levels[1].w)[spaces.pressure] / 2
        if self.displacement is not None:
            nodal(self.displacement)[:] = latest.d
        self._wall_tensors.update(self._stepper.equations.wall)
        if self.model.enclosed:
            self.pressure.x.array[:] -= self._integrals.mean_pressure()

    def _inspect(self) -> None:
        """Make sure that the residual and the time derivatives are those of the latest level."""
        if not self._inspected:
            self._stepper.inspect(self._levels)
            self._inspected = True

    def _faces(self) -> dict[str, FaceValues]:
        if self._face_values is None:
            if self._integrals.need_time_derivatives:
                self._inspect()
            self._face_values = self._integrals.faces()
        return self._face_values

    def _lumen(self) -> Lumen:
        if self._lumen_values is None:
            if self._integrals.need_time_derivatives:
                self._inspect()
            self._lumen_values = self._integrals.lumen()
        return self._lumen_values
