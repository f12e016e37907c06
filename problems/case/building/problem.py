"""A case turned into the library's model. Everything here is checked, and nothing compiled."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from mpi4py import MPI

import fsi_forms as ff
from fsi_forms.boundaries.conditions import Condition
from fsi_forms.circuit.tuning import Target
from fsi_forms.errors import error_context
from fsi_forms.models.extra_terms import ExtraTerm
from meshing import TaggedMesh, distribute
from meshing.parallel.converted import MeshFile
from meshing.treatments.implants import Implants
from postprocess.recording.parts import Region
from problems.case.building import materials, observations
from problems.case.building.conditions import (
    conditions_of,
    measured_shares,
    pieces_of,
    pulses,
    target_of,
)
from problems.case.building.devices import DevicePlacer
from problems.case.building.earlier_outlets import (
    EarlierOutlets,
    renamed,
    tuning_record,
    without_faces,
)
from problems.case.building.exercise import Exercise, exercise
from problems.case.building.materials import vector_on
from problems.case.building.moving_walls import motion_notes
from problems.case.building.regions import regions_of
from problems.case.building.timing import Timing, timing
from problems.case.building.wall_properties import WallProperties
from problems.case.inputs.faces import assign_faces, outer_faces
from problems.case.inputs.signals import SignalReader
from problems.case.schema import units
from problems.case.schema.case import Case
from problems.case.schema.loading import for_dimension

if TYPE_CHECKING:
    from meshing.centrelines import Centrelines

_NO_IMPLANTS = Implants()


@dataclass(frozen=True)
class Problem:
    """A case, with the library's objects that it describes.

    Attributes:
        case: the case, validated for the dimension of its mesh.
        model: its model. The outlets of the ``target`` have placeholders as parameters.
        solver: its solver's settings.
        faces: the faces that each entry of ``[boundaries]`` covers.
        pieces: the open faces of each separate vessel in the mesh.
        target: the pressures and shares to which outlets are to be tuned, if any.
        probes: the position of each probe, in the case's unit of length.
        regions: the parts of the vessel that the case marks, by name.
        timing: its cycle, step, end and initial state.
        notes: sentences on what was assumed of the waveform files.
        tracers: the scalars that the flow carries, by name.
        measured: what was measured, by the column of the history that it belongs to.
        jet_time: the mesher's estimate of the fastest jet's time scale, if it made the mesh.
        extra_terms: the user's own terms of the equations.
        implants: the stents and grafts that are in the mesh.
        earlier: the outlets of the run that the case's ``outlets_from`` names.
        inherited: the parameters that were taken from those, by face.
        exercise: a sentence on what the case's ``[exercise]`` has changed, if it has one.
        renamed: the names of the caps that were given that run's numbers, by the mesh's own names.
        centrelines: returns those of the surface that the mesh was made from, on rank 0.
    """

    case: Case
    model: ff.Model
    solver: ff.Solver
    faces: dict[str, list[str]]
    pieces: list[list[str]]
    target: Target | None
    probes: dict[str, np.ndarray]
    regions: dict[str, Region]
    timing: Timing
    notes: list[str]
    tracers: dict[str, ff.Tracer]
    measured: dict[str, Any]
    jet_time: float | None
    extra_terms: Sequence[ExtraTerm] = ()
    implants: Implants = _NO_IMPLANTS
    earlier: EarlierOutlets | None = None
    inherited: dict[str, dict[str, float]] = field(default_factory=dict)
    exercise: str | None = None
    renamed: dict[str, str] = field(default_factory=dict)
    centrelines: "Callable[[], Centrelines | None] | None" = None

    @property
    def period(self) -> float | None:
        """The length of a cycle, if there is one."""
        return self.timing.period

    @property
    def step(self) -> float | None:
        """The time step, or None for a steady case."""
        return self.timing.step

    @property
    def end(self) -> float:
        """The time at which the run ends, or is first judged if the case gives no end."""
        return self.timing.end

    @property
    def steps(self) -> int:
        """The number of time steps to the `end`."""
        return self.timing.steps_until(self.end)

    @property
    def pulses(self) -> bool:
        """Whether a prescribed flow changes in time."""
        return pulses(self.model.boundaries)

    def with_step(self, step: float) -> "Problem":
        """Return the same problem with another time ``step``."""
        return replace(self, timing=replace(self.timing, step=step))

    def model_with(self, conditions: Mapping[str, Condition]) -> ff.Model:
        """Return the model with the ``conditions`` of some faces replaced."""
        return self.model.replace(boundaries={**self.model.boundaries, **conditions})

    def on_mesh(self, mesh: Callable[[], TaggedMesh]) -> "Problem":
        """Return the same problem on another ``mesh`` of the vessel, in the case's mesh unit."""
        domain = domain_of(self.case, self.model.domain.comm, mesh)
        if self.earlier:
            domain = renamed(domain, self.earlier.renamings(domain))
        return replace(self, model=self.model.replace(domain=domain), probes={})

    def simulation(
        self, model: ff.Model, step: float | None, tracers: bool = False
    ) -> ff.Simulation:
        """Return a simulation of a ``model``, solved as the case says, and with its ``tracers``."""
        scheme = self.case.time.scheme.replace("steady", "bdf2")
        carried = self.tracers if tracers else None
        return ff.Simulation(
            model, step, scheme, self.solver, extra_terms=self.extra_terms, tracers=carried
        )

    def resolved_case(self) -> dict[str, Any]:
        """Return the case as data for ``load_case``, with the initial state that was chosen."""
        document = self.case.resolved()
        document["time"]["initial"] = self.timing.initial
        return document

    def summary_notes(self, tuned_here: bool) -> dict[str, Any]:
        """Return what a run's summary keeps of the problem, whose outlets may be ``tuned_here``."""
        case = self.case
        notes: dict[str, Any] = {}
        if self.measured:
            notes["measured"] = observations.as_notes(self.measured)
        if tuned_here and self.target:
            notes["tuning"] = tuning_record(case.mesh.path)
        if self.earlier and self.inherited:
            notes["outlets_from"] = self.earlier.tuning
        if self.exercise:
            notes["exercise"] = self.exercise
        if self.implants.grafts:
            scale = units.unit_factor(case.mesh.unit, units.LENGTH, case.units)
            notes["grafts"] = {
                graft.name: {"centre": [scale * x for x in graft.centre], "normal": graft.normal}
                for graft in self.implants.grafts
            }
        return notes


def build_problem(
    case: Case,
    comm: MPI.Comm,
    mesh: Callable[[], TaggedMesh] | None = None,
    jet_time: float | None = None,
    parts: int = 1,
    implants: Implants = _NO_IMPLANTS,
) -> Problem:
    """Read the waveforms, and check them and the mesh against the case. Collective.

    Args:
        case: the validated case.
        comm: the ranks that share the mesh.
        mesh: returns the mesh in the case's mesh unit. Only rank 0 calls it. By default the
            case's volume mesh is read as it is.
        jet_time: the mesher's estimate of the fastest jet's time scale, for an automatic step.
        parts: the number of parts into which each edge of the mesh is divided.
        implants: the stents and grafts that are in the mesh.
    """
    domain = domain_of(case, comm, mesh or MeshFile(case.mesh.path), parts)
    return problem_on(domain, case, jet_time, implants)


def problem_on(
    domain: ff.Domain,
    case: Case,
    jet_time: float | None,
    implants: Implants = _NO_IMPLANTS,
    earlier: EarlierOutlets | None = None,
) -> Problem:
    """Do the work of `build_problem` on a ``domain`` that holds the case's mesh already.

    Outlets that are given as ``earlier`` stand in for those of the case's ``outlets_from``.
    """
    comm = domain.comm
    scale = _mesh_scale(case, comm)
    case = ff.on_root(comm, partial(for_dimension, case, domain.dimension))
    with error_context(case.source):
        earlier = earlier or _earlier_outlets(case, comm)
        names = earlier.renamings(domain) if earlier else {}
        domain = renamed(domain, names)
        former_faces = {*implants.removed, *(earlier.places if earlier else ())}
        case = without_faces(case, former_faces - domain.faces.keys())
        faces = assign_faces(case.boundaries, domain.faces, outer_faces(domain))
        reader = SignalReader(case, domain)
        region = materials.solid_region(case, domain)
        wall = WallProperties(case, domain, faces, region, implants.stents)
        measured = observations.measurements(case, domain, reader)
        pieces = pieces_of(case, domain, faces)
        conditions = conditions_of(case, domain, faces, pieces, reader, wall, measured)
        target = target_of(case, domain, faces, measured_shares(measured, conditions))
        inherited = _inherited(case, domain, faces, conditions, earlier)
        conditions |= {face: replace(conditions[face], **inherited[face]) for face in inherited}
        notes = [f"the mesh's {old} is called {new}, by its place" for old, new in names.items()]
        period = case.time.period
        exercised = _exercised(case, conditions, reader)
        if exercised:
            conditions = exercised.conditions
            period = exercised.period
            notes.append(exercised.note)
            measured = {}
        discretisation = ff.Discretisation(**dict(case.discretisation))
        model = ff.Model(
            domain,
            materials.fluid(case, domain),
            conditions,
            materials.solid(case, domain, wall),
            discretisation,
        )
        tracers = observations.tracers(case, model, reader, scale)
        probes = {
            name: scale * vector_on(point, domain, f"probes.{name}")
            for name, point in case.probes.items()
        }
        timed = case.model_copy(update={"time": case.time.model_copy(update={"period": period})})
        times = timing(timed, model, reader.periods, jet_time)
        placer = DevicePlacer(case, model, scale, times.period)
        if case.devices:
            model = placer.model()
            # A valve changes the flows that a circuit is expected to drive.
            times = timing(timed, model, reader.periods, jet_time)
        return Problem(
            case=case,
            model=model,
            solver=_solver(case),
            faces=faces,
            pieces=pieces,
            target=target,
            probes=probes,
            regions=regions_of(case.regions, model, scale, implants.removed),
            timing=times,
            notes=reader.notes + notes + placer.notes + motion_notes(model, case),
            tracers=tracers,
            measured=measured,
            jet_time=jet_time,
            implants=implants,
            earlier=earlier,
            inherited=inherited,
            exercise=exercised.note if exercised else None,
            renamed=names,
        )


def _earlier_outlets(case: Case, comm: MPI.Comm) -> EarlierOutlets | None:
    if case.outlets_from is None:
        return None
    with error_context("outlets_from"):
        return ff.on_root(comm, partial(EarlierOutlets.read, case.outlets_from, case.units))


def _inherited(
    case: Case,
    domain: ff.Domain,
    faces: dict[str, list[str]],
    conditions: Mapping[str, Condition],
    earlier: EarlierOutlets | None,
) -> dict[str, dict[str, float]]:
    """Return the parameters that a ``case``'s outlets take from the ``earlier`` ones, by face."""
    if earlier is None:
        return {}
    heirs = {face: conditions[face] for label in case.inherited_entries for face in faces[label]}
    with error_context("outlets_from"):
        return earlier.taken(heirs, domain, pulses(conditions))


def _exercised(
    case: Case, conditions: dict[str, Condition], reader: SignalReader
) -> Exercise | None:
    """Return a ``case``'s exercise if it has one, and give its ``reader`` the new period."""
    if case.exercise is None:
        return None
    with error_context("exercise"):
        if case.tuned_entries:
            raise ff.InputError(
                "Windkessels are tuned at rest. Make the exercise a variant and run `fsi-forms "
                "compare`, or name the result of a run at rest as outlets_from"
            )
        at_rest = case.time.period or max(reader.periods.values(), default=None)
        found = exercise(case.exercise, conditions, at_rest)
    if found.period:
        reader.periods = dict.fromkeys(reader.periods, found.period)
    return found


def _mesh_scale(case: Case, comm: MPI.Comm) -> float:
    return ff.on_root(comm, lambda: units.unit_factor(case.mesh.unit, units.LENGTH, case.units))


def domain_of(
    case: Case, comm: MPI.Comm, mesh: Callable[[], TaggedMesh], parts: int = 1
) -> ff.Domain:
    """Distribute a ``mesh`` in a ``case``'s units. The arguments are those of `build_problem`."""
    return distribute(mesh, comm, scale=_mesh_scale(case, comm), refinement=parts)


def _solver(case: Case) -> ff.Solver:
    settings = case.solver.model_dump()
    settings["petsc"] = {
        name.lstrip("-"): None if value is True or value == "" else value
        for name, value in settings["petsc"].items()
    }
    return ff.Solver(**settings)
