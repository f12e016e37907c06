"""The uncertain inputs of a case, and the settings that give each of them another value."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fsi_forms import InputError, Resistance, ViscosityLaw, Waveform
from fsi_forms.dimensions import LENGTH, VISCOSITY
from fsi_forms.errors import error_context
from fsi_forms.parameters import parameters_of
from problems.case.building.conditions import mean_of
from problems.case.building.problem import Problem
from problems.case.inputs.faces import find_group
from problems.case.inputs.signals import SignalReader
from problems.case.schema import units
from problems.case.schema.boundaries import FlowEntry, OutletKeys
from problems.case.schema.case import Case
from problems.case.schema.fields import Table
from problems.case.schema.loading import with_settings
from problems.case.schema.uncertainty import Deviation, Key, dotted, in_units_of, value_of

OFFSET = "mesh", "offset"
#: Each input is normally distributed, and is cut off at so many standard deviations.
REACH = 3.0

_PHYSICAL_TABLES = "fluid", "solid", "boundaries", "circuit", "exercise", "devices"
_PHYSICAL_MESH_KEYS = "offset", "wall_thickness", "wall_ratio"
# Each share costs a run, so more outlets than this are dealt into as many groups.
_MOST_SHARES = 6


@dataclass(frozen=True)
class Input:
    """One uncertain number.

    Attributes:
        key: the key of the case that it belongs to. The shares of several outlets have one key.
        stated: its standard deviation, as it was given.
        value: its value in the case.
        deviation: its standard deviation, in the same unit.
        settings: returns the changes to the case that give it some other value.
        is_positive: whether it cannot be negative, so that results may follow a power of it.
        is_of_shape: whether it changes the caps, or replaces something that follows from them.
            No two such inputs are changed in one run.
    """

    key: str
    stated: str
    value: float
    deviation: float
    settings: Callable[[float], dict[str, Any]]
    is_positive: bool = True
    is_of_shape: bool = False

    def at(self, deviations: float) -> dict[str, Any]:
        """Return the changes to the case that move the input by so many standard deviations."""
        return self.settings(self.value + deviations * self.deviation) if deviations else {}


def inputs_of(problem: Problem, deviations: Mapping[Key, Deviation]) -> list[Input]:
    """Return the inputs that some ``deviations`` describe in a ``problem`` on one rank.

    Raises:
        InputError: if a key is not a physical number of the case, or may take a value that is
            negative or that the case refuses.
    """
    inputs: list[Input] = []
    changed_by: dict[str, str] = {}
    for key, deviation in deviations.items():
        with error_context(dotted(key)):
            found = _inputs(problem, key, deviation)
            for each in found:
                _check(each, problem.case)
            # Each share has its own key, although all of them are set together.
            for changed in found[0].at(1) if "flow_fractions" not in key else ():
                if changed_by.setdefault(changed, dotted(key)) != dotted(key):
                    raise InputError(f"this is the same input as {changed_by[changed]}")
        inputs += [each for each in found if each.deviation]
    return inputs


def least_radius(problem: Problem) -> float:
    """Return the radius of the narrowest open face of a ``problem``, in the mesh's unit."""
    model = problem.model
    area = min(map(model.domain.area, model.open_faces), default=math.inf)
    radius = math.sqrt(area / math.pi) if model.domain.dimension == 3 else area / 2
    return radius / units.unit_factor(problem.case.mesh.unit, LENGTH, problem.case.units)


def shares_its_flow(case: Case, label: str) -> bool:
    """Return whether the entry of ``[boundaries]`` with this ``label`` takes ``flow_fractions``."""
    derived = label in case.derived_entries and label not in case.inherited_entries
    return derived and isinstance(case.boundaries[label], OutletKeys)


def viscosities_of(law: Table) -> dict[str, float]:
    """Return those values in the table of a viscosity ``law`` that are viscosities."""
    values = dict(law)
    declared = parameters_of(ViscosityLaw.registered()[values["model"]])
    names = (each.key or name for name, each in declared.items() if each.dimension == VISCOSITY)
    return {name: values[name] for name in names if values[name]}


def _inputs(problem: Problem, key: Key, deviation: Deviation) -> list[Input]:
    case = problem.case
    entry = value_of(case, key[:2]) if key[0] == "boundaries" else None
    if key[2:3] == ("flow_fractions",) and entry and len(key) <= 4:
        return _shares(problem, key, deviation)
    value = value_of(case, key)
    of_mesh = key[0] == "mesh"
    if key[0] not in _PHYSICAL_TABLES and not (of_mesh and key[-1] in _PHYSICAL_MESH_KEYS):
        raise InputError("this is not a property of the patient, which alone can be uncertain")
    if isinstance(entry, FlowEntry) and key[2:] in [("mean_flow",), ("flow",), ("velocity",)]:
        given = getattr(entry, "flow" if entry.velocity is None else "velocity")
        if not isinstance(value, float) or not isinstance(given, float):
            return [_mean_flow(problem, key, entry, deviation)]
    if key == ("fluid", "viscosity") and isinstance(value, Table):
        return [_viscosity_law(value, deviation)]
    if not isinstance(value, float):
        holds = "a file" if isinstance(value, Path) else "no single number"
        raise InputError(f"the case gives this key {holds}, so it has no value to vary")
    unit_key = f"{key[-1]}_unit"
    without_unit = {dotted((*key[:-1], unit_key)): None}
    further = without_unit if unit_key in dict(value_of(case, key[:-1])) else {}
    size = in_units_of(case, key, value, deviation, problem.model.domain.dimension)
    if key == OFFSET and REACH * size >= (radius := least_radius(problem)):
        raise InputError(
            f"{deviation} allows a negative radius, since {REACH:g} standard deviations exceed "
            f"the {radius:.3g} {case.mesh.unit} of the narrowest open face"
        )
    is_positive = value > 0 and key != OFFSET

    def settings(new: float) -> dict[str, Any]:
        return {dotted(key): new} | further

    return [Input(dotted(key), str(deviation), value, size, settings, is_positive, of_mesh)]


def _mean_flow(problem: Problem, key: Key, entry: FlowEntry, deviation: Deviation) -> Input:
    """Return the input that scales the flow of an ``entry``, however the case gives that."""
    case = problem.case
    domain = problem.model.domain
    face = problem.faces[key[1]][0]
    reader = SignalReader(case, domain)
    flow = reader.measured(entry, face)[1] if entry.velocity_field else reader.flow(entry, face)
    mean = mean_of(flow)
    if mean <= 0:
        raise InputError("the mean flow is not positive, so it cannot be scaled")
    try:
        size = mean * deviation.number / 100
        if deviation.unit != "%":
            unit = deviation.unit or (entry.flow_unit if key[2] == "flow" else None)
            text = f"{deviation.number!r} {unit or ''}"
            size = units.convert(text, units.FLOW, case.units, domain.dimension)
    except ValueError as error:
        raise InputError(f"{error}; the mean flow takes a flow or a percentage") from None
    name = "flow" if entry.velocity is None else "velocity"
    given = getattr(entry, name)

    def settings(new: float) -> dict[str, Any]:
        if not isinstance(given, float):
            # A file that is scaled would otherwise be taken for a cycle.
            is_ramp = isinstance(flow, Waveform) and flow.period is None
            as_before = {dotted((*key[:2], "periodic")): False} if is_ramp else {}
            return {dotted((*key[:2], "mean_flow")): new} | as_before
        scaled = {name: given * new / mean, f"{name}_unit": None}
        return {dotted((*key[:2], part)): value for part, value in scaled.items()}

    follows_area = name == "velocity" and isinstance(given, Path) and not entry.mean_flow
    return Input(dotted(key), str(deviation), mean, size, settings, is_of_shape=follows_area)


def _viscosity_law(law: Table, deviation: Deviation) -> Input:
    """Return the input that multiplies all viscosities of a ``law``."""
    viscosities = viscosities_of(law)
    if deviation.unit != "%" or not viscosities:
        raise InputError("a law takes a percentage of its viscosities, or name one of its keys")

    def settings(factor: float) -> dict[str, Any]:
        return {f"fluid.viscosity.{name}": factor * value for name, value in viscosities.items()}

    return Input("fluid.viscosity", str(deviation), 1.0, deviation.number / 100, settings)


def _shares(problem: Problem, key: Key, deviation: Deviation) -> list[Input]:
    """Return the input of the outlet that a ``key`` names, or else one for each of its entry's.

    A named outlet gets its new share exactly. Otherwise all are then scaled to add up to 1.
    """
    label = key[1]
    faces = problem.faces[label]
    if not shares_its_flow(problem.case, label) or len(faces) < 2:
        raise InputError("this entry does not share out a flow among several outlets")
    if deviation.unit not in ("", "%"):
        raise InputError("a share has no unit")
    shares = _nominal_shares(problem, faces)
    is_named = len(key) == 4
    ranked = sorted(faces, key=shares.__getitem__, reverse=True)
    groups = [ranked[first::_MOST_SHARES] for first in range(min(len(faces), _MOST_SHARES))]
    if is_named:
        named = find_group(key[3], problem.model.domain.faces)
        if named is None or named not in faces:
            raise InputError(f"{key[3]!r} is not one of {', '.join(faces)}")
        groups = [[named]]

    def of_group(group: list[str]) -> Input:
        value = sum(shares[face] for face in group)
        size = value * deviation.number / 100 if deviation.unit else deviation.number
        if is_named and value + REACH * size >= 1:
            raise InputError(
                f"{deviation} allows a negative share for the other outlets, since {REACH:g} "
                f"standard deviations take {value:.3g} beyond 1"
            )

        def settings(new: float) -> dict[str, Any]:
            others = (1 - new) / (1 - value) if is_named else 1.0
            weights = {f: s * (new / value if f in group else others) for f, s in shares.items()}
            total = sum(weights.values())
            return {dotted(key[:3]): {face: weight / total for face, weight in weights.items()}}

        return Input(dotted(key), str(deviation), value, size, settings, is_of_shape=True)

    return [of_group(group) for group in groups]


def _nominal_shares(problem: Problem, faces: list[str]) -> dict[str, float]:
    if problem.target and faces[0] in problem.target.fractions:
        return dict(problem.target.fractions)
    outlets = problem.model.faces(Resistance)
    if not all(outlets[face].resistance for face in faces):
        raise InputError("outlets without resistance have no shares")
    total = sum(1 / outlets[face].resistance for face in faces)
    return {face: 1 / outlets[face].resistance / total for face in faces}


def _check(each: Input, case: Case) -> None:
    if each.is_positive and each.value <= REACH * each.deviation:
        raise InputError(
            f"{each.stated} allows a negative value, since {REACH:g} standard deviations exceed "
            f"the value of {each.value:.4g}. It must be under {1 / REACH:.0%} of that"
        )
    for deviations in (-REACH, REACH):
        try:
            with_settings(case, each.at(deviations))
        except InputError as error:
            cause = str(error).removeprefix(f"{case.source}:").strip()
            raise InputError(
                f"{each.stated} allows a value that the case refuses, at {deviations:+g} standard "
                f"deviations: {cause}"
            ) from None
