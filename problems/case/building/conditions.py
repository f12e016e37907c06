"""The table ``[boundaries]`` of a case, turned into the library's conditions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import fsi_forms as ff
from fsi_forms.boundaries.conditions import Condition, PrescribedFlow
from fsi_forms.boundaries.pieces import joined_faces
from fsi_forms.circuit.tuning import Target
from fsi_forms.errors import error_context
from problems.case.building import outlets
from problems.case.building.circuits import circuit_conditions
from problems.case.building.coronaries import coronary_conditions
from problems.case.building.materials import vector_on
from problems.case.building.moving_walls import moving_walls
from problems.case.building.wall_properties import WallProperties
from problems.case.inputs.signals import Signal, SignalReader
from problems.case.schema import boundaries as entries
from problems.case.schema.case import Case

_PLAIN = {
    "wall": ff.NoSlip,
    "slip": ff.Slip,
    "clamped": ff.Clamped,
    "free": ff.Free,
    "held-end": ff.HeldEnd,
}


def pieces_of(case: Case, domain: ff.Domain, faces: dict[str, list[str]]) -> list[list[str]]:
    """Return the open faces of each separate vessel. A circuit makes one of them all."""
    kinds = entries.FlowEntry, entries.VelocityEntry, entries.OpenKeys
    labels = [label for label, entry in case.boundaries.items() if isinstance(entry, kinds)]
    open_faces = [face for label in labels for face in faces[label]]
    # Each vessel needs two open faces.
    if case.circuit or len(open_faces) < 4:
        return [open_faces]
    return joined_faces(domain, open_faces)


def conditions_of(
    case: Case,
    domain: ff.Domain,
    faces: dict[str, list[str]],
    pieces: list[list[str]],
    reader: SignalReader,
    wall: WallProperties,
    measured: dict[str, Any],
) -> dict[str, Condition]:
    """Return the condition of each face, from the entries that cover these ``faces``."""
    conditions = circuit_conditions(case, faces, reader)
    # Prescribed flows come first, because a resistance may follow from their mean.
    for label, entry in sorted(
        case.boundaries.items(), key=lambda item: not isinstance(item[1], entries.FlowEntry)
    ):
        with error_context(f"boundaries.{label}"):
            if isinstance(
                entry, entries.CircuitEntry | entries.CoronaryEntry | entries.MovingEntry
            ):
                continue
            if isinstance(entry, entries.ResistanceEntry):
                if pulses(conditions) and case._defaults_version > 1:
                    outlets.refuse_pulse_pressure(entry)
                shares = measured_shares(measured, conditions)
                entry = outlets.with_shares(entry, faces[label], shares)
                inflows = {
                    tuple(piece): _mean_inflow({f: conditions[f] for f in piece if f in conditions})
                    for piece in pieces
                }
                conditions |= outlets.resistances(entry, faces[label], domain, inflows)
            elif isinstance(entry, entries.WindkesselEntry):
                conditions |= outlets.windkessels(entry, faces[label], domain, case.units)
            elif isinstance(entry, entries.OutletModelEntry):
                conditions |= dict.fromkeys(faces[label], outlets.declared_model(entry, reader))
            elif isinstance(entry, entries.MembraneEntry):
                conditions |= dict.fromkeys(faces[label], wall.membrane(entry))
            else:
                conditions |= {f: _condition(entry, f, domain, reader) for f in faces[label]}
    conditions |= moving_walls(case, faces, domain, reader)
    conditions |= coronary_conditions(case, faces, domain, reader)
    return {face: conditions[face] for covered in faces.values() for face in covered}


def _condition(
    entry: entries.Entry, face: str, domain: ff.Domain, reader: SignalReader
) -> Condition:
    match entry:
        case entries.FlowEntry():
            kind = ff.Inflow if entry.type == "inflow" else ff.Outflow
            if entry.velocity_field is not None:
                samples, flow = reader.measured(entry, face)
                return kind(flow, measured=samples)
            return kind(reader.flow(entry, face), entry.profile)
        case entries.PressureEntry():
            return ff.Pressure(reader.pressure(entry), **outlets.open_keywords(entry))
        case entries.VelocityEntry():
            velocity = vector_on(entry.velocity, domain, "velocity")
            return ff.Velocity(lambda x, _: np.outer(velocity, np.ones(x.shape[1])))
        case entries.SupportEntry():
            return ff.Support(entry.stiffness, entry.damping)
    return _PLAIN[entry.type]()


def mean_of(signal: Signal | Any) -> float:
    """Return the mean of a ``signal``, which is a number or a waveform."""
    return float(signal.mean if isinstance(signal, ff.Waveform) else signal)


def pulses(conditions: Mapping[str, Condition]) -> bool:
    """Return whether any of the ``conditions`` prescribes a flow that changes in time."""
    flows = (each.flow for each in conditions.values() if isinstance(each, PrescribedFlow))
    return any(isinstance(flow, ff.Waveform) and np.ptp(flow.values) > 0 for flow in flows)


def _mean_inflow(conditions: dict[str, Condition]) -> float:
    return sum(
        mean_of(condition.flow) * (1 if isinstance(condition, ff.Inflow) else -1)
        for condition in conditions.values()
        if isinstance(condition, ff.Inflow | ff.Outflow)
    )


def measured_shares(measured: dict[str, Any], given: dict[str, Condition]) -> dict[str, float]:
    """Return the mean of each ``measured`` flow as a share of the ``given`` inflow, by face."""
    inflow = _mean_inflow(given)
    flows = {c.removesuffix(".flow"): x for c, x in measured.items() if c.endswith(".flow")}
    return {face: abs(mean_of(flow)) / inflow for face, flow in flows.items()} if inflow else {}


def target_of(
    case: Case, domain: ff.Domain, faces: dict[str, list[str]], shares: dict[str, float]
) -> Target | None:
    """Return what a ``case``'s outlets are to be tuned to, given any measured ``shares``."""
    pressures = {
        label: (entry, entry.systolic_pressure, entry.diastolic_pressure)
        for label, entry in case.boundaries.items()
        if isinstance(entry, entries.OutletKeys)
        and entry.systolic_pressure is not None
        and entry.diastolic_pressure is not None
    }
    if len(pressures) > 1:
        raise ff.InputError(
            f"boundaries: {' and '.join(pressures)} each have blood pressures; cover all those "
            "outlets by one entry, with a pattern or `faces`"
        )
    for label, (entry, systolic, diastolic) in pressures.items():
        if isinstance(entry, entries.WindkesselEntry) and label not in case.inherited_entries:
            with error_context(f"boundaries.{label}"):
                fractions = outlets.flow_fractions(
                    outlets.with_shares(entry, faces[label], shares), faces[label], domain
                )
            return Target(systolic, diastolic, fractions, entry.proximal_fraction)
    return None
