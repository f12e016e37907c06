"""The devices' part of the residual, and the shape that each valve has."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fsi_forms import terms
from fsi_forms.boundaries.conditions import PrescribedFlow, Velocity
from fsi_forms.devices.band import Band, Coefficients
from fsi_forms.devices.kinds import ImmersedValve, Porous, Screen, ShapeKind
from fsi_forms.devices.leaflets import leaflet_laws
from fsi_forms.devices.region import filled_shares
from fsi_forms.devices.shapes import DeviceShape, region_facets
from fsi_forms.devices.sheet import Sheet
from fsi_forms.discrete.assembly import Assembler
from fsi_forms.discrete.spaces import nodal, zeroed
from fsi_forms.errors import InputError, error_context, warn
from fsi_forms.models.fields import Fields
from fsi_forms.parallel import total

#: The names of the valves that are closed.
type Closed = frozenset[str]

# PSPG may let this share of the flow through a sheet slip past its drag.
_SLIPPING_SHARE = 1e-3
# A screen is half tight, as `Band.coefficients` means it, if its coefficients are so many times the
# viscosity over the band's width, or the density. Its drop then dwarfs what the band's steps cost.
_STRONG_LINEAR = 1000
_STRONG_QUADRATIC = 20
# A tight leaflet resists this many times as much as the viscosity over the valve's width. In blood,
# 100 mmHg then drive 0.3 mm/s through a valve of 4 cm².
_TIGHT = 2e8
# An open valve bears far less pressure, and GMRES is faster if its leaflets resist only this much.
_TIGHT_WHEN_OPEN = 1e7
# A closed valve seals a slit that is narrower than a cell. A node this open lies in a wider gap.
_WIDE_GAP = 0.8
# What a sheet is, by its `_Part.when_closed`.
_SHEETS: dict[bool | None, ShapeKind] = {None: "screen", True: "closed valve", False: "open valve"}


class Section(NamedTuple):
    """The cells that a sheet cuts, with the coefficients and the measure of its term."""

    band: Band
    coefficients: Coefficients
    dx: ufl.Measure


@dataclass(frozen=True)
class _Part:
    """A porous region, a screen or one shape of a valve.

    Attributes:
        device: the name of its device.
        when_closed: for a valve, whether this is the closed shape.
        form: its term of the residual.
        presence: a factor of that term, which is 1 while the part is there and otherwise 0.
        cells: this rank's cells in which it acts.
        drags: its rows of `Devices.cell_drags`.
        least_drags: the two coefficients in each cell, in the direction that it resists least.
        facets: returns its shape. It is collective.
    """

    device: str
    when_closed: bool | None
    form: ufl.Form
    presence: fem.Constant
    cells: np.ndarray
    drags: np.ndarray
    least_drags: np.ndarray
    facets: Callable[[], np.ndarray]


class Devices:
    """The UFL of the devices in the model of some ``fields``. Creating it is collective.

    Attributes:
        closed: the valves that are closed in the forms.
        drags: the terms of the residual.
        sections: where the flow through each screen and each valve is measured.
        regions: the share of each cell that each porous device fills, and those cells' measure.
        cell_drags: the linear and the quadratic coefficient of the drag per volume in each cell,
            first of the porous regions and then of the sheets.
    """

    def __init__(self, fields: Fields) -> None:
        model = fields.model
        assert model.fluid is not None
        self._fields = fields
        self._model = model
        self._constant = model.domain.constant
        self._density = model.fluid.density
        self._viscosity = model.fluid.nominal_viscosity
        self._valves = {n: d for n, d in model.devices.items() if isinstance(d, ImmersedValve)}
        self._is_forced = bool(model.mesh_displacement or model.faces((PrescribedFlow, Velocity)))
        self.sections: dict[str, Section] = {}
        self.regions: dict[str, tuple[Expr, ufl.Measure]] = {}
        self.cell_drags = fem.Function(fem.functionspace(model.domain.mesh, ("DG", 0, (4,))))
        self._parts: list[_Part] = []
        for name, device in model.devices.items():
            with error_context(f"the device {name!r}"):
                if isinstance(device, Porous):
                    self._add_porous(name, device)
                elif isinstance(device, Screen):
                    self._add_screen(name, device)
                else:
                    self._add_valve(name, device)
        self.drags = [part.form for part in self._parts]
        self._forces = {
            name: Assembler(*(part.form for part in self._parts if part.device == name))
            for name in model.devices
        }
        self._work = np.zeros_like(fields.w.x.array)
        self._place(frozenset())

    def show(self, closed: Closed) -> None:
        """Give the valves their shapes in the forms: those that are ``closed``, and the others."""
        if closed != self.closed:
            self._place(closed)

    def due(self, closed: Closed, time: float) -> Closed:
        """Return the ``closed`` valves, after the switches that are given up to this ``time``."""
        due = {name: valve.is_due_closed(time) for name, valve in self._valves.items()}
        return frozenset(n for n, shut in due.items() if (n in closed if shut is None else shut))

    def wanted(self, tried: Collection[Closed]) -> Closed:
        """Return the valves to close next, after a solve with each of those ``tried``. Collective.

        They are those that the present flow and pressure would have closed.
        """
        if not self._valves:
            return self.closed
        spaces = self._fields.spaces
        w = self._fields.w.x.array
        forward = [
            self.sections[name].band.drop(w[spaces.pressure])
            if name in self.closed
            else self.sections[name].band.flow(self._relative_velocity())
            for name in self._valves
        ]
        drives = total(self._model.domain.comm, forward)
        # A valve stays as it is while nothing drives it.
        closed = frozenset(
            name
            for name, drive in zip(self._valves, drives, strict=True)
            if drive < 0 or (drive == 0 and name in self.closed)
        )
        time = self._fields.step.time
        closed = self.due(closed, time)
        if self._is_forced:
            # A given flow that a valve now stops must go elsewhere, so the others are tried open.
            alone = (self.due(frozenset([name]), time) for name in sorted(closed - self.closed))
            return next((each for each in alone if each not in tried), closed)
        return closed

    def power(self, name: str, unknowns: np.ndarray) -> float:
        """Return the power of a device's drag on the velocity in some ``unknowns``. Collective."""
        self._forces[name](zeroed(self._work))
        return float(total(self._model.domain.comm, self._work @ unknowns))

    def cells_of(self, *names: str) -> np.ndarray:
        """Return this rank's cells in which some devices act, in any of their shapes."""
        return np.unique(np.concatenate([p.cells for p in self._parts if p.device in names]))

    def shapes(self) -> list[DeviceShape]:
        """Return each shape that a device has on the mesh. Collective."""
        return [
            DeviceShape(
                part.device,
                "porous region" if part.device in self.regions else _SHEETS[part.when_closed],
                part.facets(),
            )
            for part in self._parts
        ]

    def _relative_velocity(self) -> np.ndarray:
        """Return the velocity with which the blood moves through the mesh, at each node."""
        fields = self._fields
        u = fields.w.x.array[fields.spaces.velocity]
        if fields.mesh_displacement is None:
            return u
        return u - fields.step.rate * (nodal(fields.d) - nodal(fields.d_base))

    def porous_drag(self, u: Expr, ale: terms.Kinematics) -> Expr:
        """Return the force per volume with which the porous regions resist the velocity ``u``."""
        linear, quadratic, _, _ = self.cell_drags
        return terms.drag(ale.relative(u), linear, quadratic)

    def is_cut(self) -> Expr:
        """Return 1 in the cells that a sheet now cuts, and 0 in the others."""
        _, _, linear, quadratic = self.cell_drags
        return ufl.conditional(linear + quadratic > 0, 1, 0)

    def time_scale(
        self, tau_m: Expr, nu: Expr, frequency: Expr, typical_speed: Expr, G: Expr
    ) -> Expr:
        """Return ``τₘ`` within the devices, from the arguments of `terms.porous_time_scale`."""
        u = self._fields.ale.relative(self._fields.u)
        speed = ufl.sqrt(ufl.dot(u, u))
        per_mass = self.cell_drags / self._constant(self._density)
        linear, quadratic, on_sheets, quadratic_on_sheets = per_mass
        tau_m = terms.porous_time_scale(tau_m, u, linear + quadratic * speed, nu, frequency, G)
        rate = on_sheets + quadratic_on_sheets * (speed + typical_speed)
        return 1 / (1 / tau_m + rate / _SLIPPING_SHARE)

    def stabilisation(self, tau_m: Expr) -> list[ufl.Form]:
        """Return SUPG and PSPG for the drag of the porous regions, which keeps both consistent."""
        if not self.regions or not self._model.discretisation.stabilised:
            return []
        fields = self._fields
        dx = fields.measures.of_cells(self.cells_of(*self.regions))
        force = sum(stage.weight * self.porous_drag(stage.u, stage.ale) for stage in fields.stages)
        form = terms.pspg(force, fields.q, tau_m, self._constant(self._density), dx, fields.ale)
        for stage in fields.stages:
            form += stage.weight * terms.supg(force, stage.u, fields.v, tau_m, dx, stage.ale)
        return [form]

    def drag_per_velocity(self, speed: float) -> np.ndarray:
        """Return the least drag per volume and velocity in this rank's cells, at a ``speed``."""
        drags = np.zeros(len(self._model.domain.cells()))
        for part in self._parts:
            drags[part.cells] += part.presence.value * part.least_drags @ [1, speed]
        return drags

    def _place(self, closed: Closed) -> None:
        self.closed = closed
        rows = self.cell_drags.function_space.dofmap.list[:, 0]
        self.cell_drags.x.array[:] = 0
        for part in self._parts:
            is_there = part.when_closed in (None, part.device in closed)
            part.presence.value = is_there
            nodal(self.cell_drags)[rows[part.cells]] += is_there * part.drags

    def _add_porous(self, name: str, porous: Porous) -> None:
        fields = self._fields
        domain = self._model.domain
        shares = filled_shares(porous, domain, self._model.fluid_cells)
        if not total(domain.comm, shares.sum()):
            raise InputError("its region holds none of the lumen; check its place and its unit")
        cells = self._model.fluid_cells[shares > 0]
        share = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
        share.x.array[share.function_space.dofmap.list[cells, 0]] = shares[shares > 0]
        coefficients = porous.coefficients(self._density, self._viscosity)
        presence = self._constant(1)
        linear, quadratic = (presence * share * self._constant(each) for each in coefficients)
        dx = fields.measures.of_cells(cells)
        self.regions[name] = share, dx
        form = sum(
            stage.weight * terms.porous_medium(stage.u, fields.v, linear, quadratic, dx, stage.ale)
            for stage in fields.stages
        )
        drags = np.outer(shares[shares > 0], [*coefficients, 0, 0])
        fullest = max(domain.comm.allgather(shares.max(initial=0)))
        facets = partial(region_facets, domain, self._model.fluid_cells[shares >= fullest / 2])
        self._parts.append(_Part(name, None, form, presence, cells, drags, drags[:, :2], facets))

    def _add_screen(self, name: str, screen: Screen) -> None:
        band = self._band(screen.surface.facing(), "surface")
        across = np.array([screen.linear_resistance, screen.quadratic_resistance])
        laws = np.concatenate([across, screen.tangential_share * across])
        strength = screen.linear_resistance * band.width / (_STRONG_LINEAR * self._viscosity)
        strength += screen.quadratic_resistance / (_STRONG_QUADRATIC * self._density)
        # The flows over the band's steps cancel by themselves, unless a wall holds some nodes.
        tightness = band.meets_wall * strength / (1 + strength)
        self.sections[name] = self._add_sheet(name, None, band, laws, tightness)

    def _add_valve(self, name: str, valve: ImmersedValve) -> None:
        closed = valve.surface.facing(valve.direction)
        plugged = closed.plugged()
        section = self._band(plugged, "surface")
        width = section.area ** (1 / (self._model.domain.dimension - 1))
        linear = valve.linear_resistance or _TIGHT * self._viscosity / width
        laws = np.array([linear, 0, linear, 0])
        if len(closed.plugs()):
            self._add_leaflets(name, True, self._band(closed, "surface", past_rim=True), linear)
            self.sections[name] = self._section(section, laws, tightness=1.0)
        else:
            self.sections[name] = self._add_sheet(name, True, section, laws)
        if valve.open_surface is not None:
            band = self._band(valve.open_surface.facing(), "open_surface", past_rim=True)
            linear = valve.linear_resistance or _TIGHT_WHEN_OPEN * self._viscosity / width
            self._add_leaflets(name, False, band, linear)
        gaps = self._band(plugged, "surface", past_rim=True).open_shares()
        if total(self._model.domain.comm, np.sum(gaps > _WIDE_GAP)):
            warn(
                f"the closed valve {name!r} does not span the lumen. Blood passes round it, which "
                "its flow and its leak leave out"
            )

    def _add_leaflets(self, name: str, when_closed: bool, band: Band, linear: float) -> None:
        laws = leaflet_laws(band, linear, self._density, self._viscosity)
        self._add_sheet(name, when_closed, band, laws)

    def _section(self, band: Band, laws: np.ndarray, tightness: float) -> Section:
        dx = self._fields.measures.of_cells(band.cells)(degree=1, scheme="vertex")
        return Section(band, band.coefficients(laws, tightness), dx)

    def _band(self, sheet: Sheet, key: str, past_rim: bool = False) -> Band:
        model = self._model
        band = Band(sheet, self._fields.spaces, model.fluid_cells, model.wall_facets, past_rim)
        if not band.area > 0:
            raise InputError(
                f"its {key} cuts no cell of the lumen, or only lines the wall; check its place and "
                "its unit"
            )
        return band

    def _add_sheet(
        self,
        name: str,
        when_closed: bool | None,
        band: Band,
        laws: np.ndarray,
        tightness: float = 1.0,
    ) -> Section:
        """Add the term of a ``band``, with one row of ``laws`` for all nodes or one for each."""
        fields = self._fields
        laws = np.broadcast_to(laws, (len(band.heights), 4))
        section = self._section(band, laws, tightness)
        _, given, dx = section
        presence = self._constant(1)
        stages = fields.stages
        if when_closed is not None:
            # The trapezoidal rule would let the velocity at a tight leaflet swing for ever.
            stages = [replace(stages[0], weight=1)]
        form = 0
        for stage in stages:
            form += stage.weight * terms.screen(
                stage.u,
                presence * fields.v,
                given.linear,
                given.quadratic,
                given.normal,
                given.spread,
                dx,
                stage.ale,
                tuple(given.tangential),
                given.gauge,
            )
        per_volume = band.steepness[:, None] * laws[band.nodes].max(axis=1, initial=0)
        across, along = np.hsplit(per_volume, 2)
        drags = np.hstack([np.zeros_like(across), across])
        least = np.minimum(across, along)
        part = _Part(name, when_closed, form, presence, band.cells, drags, least, band.facets)
        self._parts.append(part)
        return section
