"""The standard deviations that a case without an ``[uncertainty]`` table is given."""

import statistics

from fsi_forms import Inflow, InputError
from fsi_forms.dimensions import LENGTH
from problems.case.building.conditions import mean_of
from problems.case.building.problem import Problem
from problems.case.sampling.design import DISTANCE
from problems.case.sampling.inputs import OFFSET, least_radius, shares_its_flow, viscosities_of
from problems.case.sampling.meshes import SampleMeshes
from problems.case.schema import units
from problems.case.schema.case import Case
from problems.case.schema.fields import Table
from problems.case.schema.uncertainty import Deviation, Key, dotted

# Repeated measurements of the cerebral blood flow by phase-contrast MRI vary by 7% to 11% (Journal
# of Magnetic Resonance Imaging 16:1-5, 2002).
_FLOW = Deviation(10, "%")
# This is an assumption: an outlet's share is known as well as a measured flow.
_SHARE = Deviation(10, "%")
# The blood of 126 healthy adults had 3.26 ± 0.43 mPa s at 100/s ("Distribution of blood viscosity
# values and biochemical correlates in healthy adults").
_VISCOSITY = Deviation(13, "%")
# This is an assumption, in millimetres, for a surface or a mesh, which does not record its voxels.
_ASSUMED_VOXEL = 0.5
# The wall's default is at most this share of the narrowest face's radius, and is shortened by this
# factor until the wall can be moved so far.
_LARGEST_OFFSET = 0.25
_SHORTENING = 0.6
_MOST_SHORTENINGS = 4


def default_deviations(
    problem: Problem, meshes: SampleMeshes
) -> tuple[dict[Key, Deviation], list[str]]:
    """Return the deviations of the inflow, the shares, the viscosity and the wall, with notes.

    Args:
        problem: the case on the mesh of its samples, on one rank.
        meshes: those meshes, on which the wall's deviation is tried.
    """
    case = problem.case
    notes = ["The case has no [uncertainty] table, so these standard deviations are defaults."]
    flowing = {face for face, each in problem.model.faces(Inflow).items() if mean_of(each.flow) > 0}
    inflows = [label for label, faces in problem.faces.items() if flowing.intersection(faces)]
    deviations: dict[Key, Deviation] = {
        ("boundaries", label, "mean_flow"): _FLOW for label in inflows
    }
    notes.append(
        f"Each inflow has {_FLOW}, as repeated measurements by MRI have."
        if inflows
        else "No inflow is prescribed, so none is varied."
    )
    if shares := _share_keys(problem):
        deviations |= dict.fromkeys(shares, _SHARE)
        notes.append(f"Each outlet's share or resistance has {_SHARE}, which is an assumption.")
    else:
        notes.append("The case has no shares of outlets to vary.")
    viscosity = case.fluid.viscosity
    if not isinstance(viscosity, Table) or viscosities_of(viscosity):
        deviations["fluid", "viscosity"] = _VISCOSITY
        notes.append(f"The viscosity has {_VISCOSITY}, as it has among healthy adults.")
    else:
        notes.append("The viscosity's law has no viscosity to scale, so it is not varied.")
    offset, note = _of_wall(problem, meshes)
    if offset:
        deviations[OFFSET] = offset
    return deviations, [*notes, note]


def _share_keys(problem: Problem) -> list[Key]:
    """Return the keys that decide how the outlets share the flow."""
    case = problem.case
    shared: list[Key] = [
        ("boundaries", label, "flow_fractions")
        for label, faces in problem.faces.items()
        if len(faces) > 1 and shares_its_flow(case, label)
    ]
    given: list[Key] = [
        ("boundaries", label, name)
        for label, entry in case.boundaries.items()
        for name in ("resistance", "distal_resistance", "microvascular_resistance")
        if getattr(entry, name, None)
    ]
    return shared + given if shared or len(given) > 1 else []


def _of_wall(problem: Problem, meshes: SampleMeshes) -> tuple[Deviation | None, str]:
    """Return half a voxel, or as much of it as the vessel has room for, and a note on that."""
    case = problem.case
    millimetres = units.unit_factor(case.mesh.unit, LENGTH, "si") * 1000
    voxel = _voxel(case)
    half = (voxel * millimetres if voxel else _ASSUMED_VOXEL) / 2
    whose = "the image's" if voxel else "an assumed"
    wanted = f"half of {whose} voxel of {2 * half:.2g} mm"
    size = min(half, _LARGEST_OFFSET * least_radius(problem) * millimetres)
    cause = ""
    for _ in range(_MOST_SHORTENINGS):
        try:
            for sign in (-1, 1):
                shift = sign * DISTANCE * size / millimetres
                meshes.make({dotted(OFFSET): case.mesh.offset + shift})
        except InputError as error:
            cause = str(error)
            size *= _SHORTENING
            continue
        note = f"The wall's position has {wanted}."
        if size < half:
            note = (
                f"The wall's position has only {size:.2g} mm, since the narrowest vessel has no "
                f"room for {wanted}. The intervals are therefore too narrow."
            )
        return Deviation(size, "mm"), note
    return None, f"The wall is not varied, so the intervals are too narrow: {cause}."


def _voxel(case: Case) -> float | None:
    """Return the mean edge of a voxel in the mesh's unit, if the ``case`` names an image."""
    from meshing.images import is_image

    if not is_image(case.mesh.path):
        return None
    from meshing.images.files import read_image

    return statistics.geometric_mean(read_image(case.mesh.path).spacing.tolist())
