"""Warnings for valid input that looks like a mistake in a unit or a sign."""

import math
import re
from collections.abc import Iterator

import numpy as np

from fsi_forms import Inflow, InputError, Outflow, Waveform, on_root
from fsi_forms.errors import error_context, warn
from postprocess import check_probes
from problems.case.building.conditions import mean_of
from problems.case.building.problem import Problem
from problems.case.inputs.mesh_unit import stamped_unit
from problems.case.schema import units
from problems.case.schema.boundaries import OutletKeys

# In SI. The aorta's mean velocity peaks near 1 m/s, and a capillary's is near 1 mm/s.
_FASTEST = 5.0
_SLOWEST = 1e-4
_WIDEST = 0.08
_NARROWEST = 1e-4


def check_plausibility(problem: Problem) -> None:
    """Refuse a ``problem``'s stray probes or flooded wall, and warn of odd values. Collective."""
    with error_context(problem.case.source):
        check_probes(problem.model, problem.probes)
        _refuse_a_flooded_wall(problem)
    for check in (_materials, _mesh, _flows, _pressures, _times):
        for message in check(problem):
            warn(message)


def _refuse_a_flooded_wall(problem: Problem) -> None:
    case = problem.case
    regions = problem.model.domain.regions
    walls = [name for name in regions if re.search("(?i)solid|wall", name)]
    is_meant = case.solid or case.fluid.fills_all_regions or case._defaults_version == 1
    if walls and len(regions) > 1 and not is_meant:
        raise InputError(
            f"the mesh has a region {walls[0]!r}, but the case has no [solid] table. Add one, or "
            "set fluid.fills_all_regions = true if that region is blood too"
        )


def _materials(problem: Problem) -> Iterator[str]:
    case = problem.case
    fluid = problem.model.fluid
    assert fluid is not None
    if (900 < fluid.density < 1300) if case.units == "cgs" else (1 < fluid.density < 1.3):
        yield (
            f"fluid.density = {fluid.density:g} is blood's in another unit system than "
            f'{case.units}; a unit settles it, as in "1060 kg/m^3"'
        )
    viscosity = fluid.nominal_viscosity * units.system_unit(units.VISCOSITY, case.units)
    density = fluid.density * units.system_unit(units.DENSITY, case.units)
    if 1010 < density < 1100 and not 6e-4 < viscosity < 2e-2:
        yield f"fluid.viscosity is {1e3 * viscosity:g} cP, where blood's is about 4 cP"


def _mesh(problem: Problem) -> Iterator[str]:
    case = problem.case
    domain = problem.model.domain
    stamp = on_root(domain.comm, lambda: stamped_unit(case.mesh.path))
    if stamp and stamp != case.mesh.unit:
        sizes = {units.unit_factor(unit, units.LENGTH, "si") for unit in (stamp, case.mesh.unit)}
        if len(sizes) > 1:
            yield f"mesh.unit is {case.mesh.unit!r}, but the mesh was made in {stamp}"
    if domain.dimension == 3 and problem.model.open_faces:
        area = max(domain.area(face) for face in problem.model.open_faces)
        width = 2 * math.sqrt(area / math.pi) * units.system_unit(units.LENGTH, case.units)
        if not _NARROWEST < width < _WIDEST:
            yield (
                f"the largest opening is {1e3 * width:.3g} mm wide, which no artery is; "
                f"check mesh.unit = {case.mesh.unit!r}"
            )


def _flows(problem: Problem) -> Iterator[str]:
    for face, condition in problem.model.boundaries.items():
        if not isinstance(condition, Inflow | Outflow):
            continue
        flow = condition.flow
        peak = np.abs(flow.values).max() if isinstance(flow, Waveform) else abs(mean_of(flow))
        speed = peak / problem.model.domain.area(face)
        speed *= units.system_unit(units.VELOCITY, problem.case.units)
        if speed and not _SLOWEST < speed < _FASTEST:
            yield (
                f"the flow through {face!r} means a velocity of {speed:.3g} m/s, which is absurd "
                "for an artery; check the units of the flow (flow_unit) and of the mesh (mesh.unit)"
            )
        if isinstance(condition, Inflow) and mean_of(flow) < -0.02 * peak:
            yield f"the net flow through the inlet {face!r} is outward: inflow counts as positive"


def _pressures(problem: Problem) -> Iterator[str]:
    case = problem.case
    given = {
        f"boundaries.{label}.systolic_pressure": entry.systolic_pressure
        for label, entry in case.boundaries.items()
        if isinstance(entry, OutletKeys)
    }
    given["solid.prestress"] = case.solid.prestress if case.solid else None
    given |= {
        f"boundaries.{n}.prestress": getattr(e, "prestress", 0) for n, e in case.boundaries.items()
    }
    for key, pressure in given.items():
        if pressure and (mercury := pressure / units.millimetre_of_mercury(case.units)) < 2:
            yield f'{key} is only {mercury:.2g} mmHg; did you mean "{pressure:g} mmHg"?'


def _times(problem: Problem) -> Iterator[str]:
    step = problem.step
    period = problem.period
    if step and period and period < 10 * step:
        yield f"a step of {step:g} s cannot resolve a cycle of {period:g} s; check the time units"
