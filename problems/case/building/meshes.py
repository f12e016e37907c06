"""The meshes of a case, which are read from its file, or made from its surface."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from mpi4py import MPI

from fsi_forms import InputError, on_root
from fsi_forms.errors import collected_warnings, error_context, silenced_warnings
from meshing import TaggedMesh
from meshing.annotations import inlet_doubts_of
from meshing.doubts import refuse_doubts
from meshing.limits import check_count
from meshing.progress import progress_shown
from meshing.repair.mixed_caps import check_caps
from meshing.treatments.implants import Implants
from problems.case.building import flow_scales
from problems.case.building.circuits import check_circuit
from problems.case.building.computed_flow import computed_flow
from problems.case.building.device_sizes import device_sizes
from problems.case.building.problem import Problem, build_problem
from problems.case.building.settings import describe_case
from problems.case.building.stored_meshes import CaseMesh, borrowed_mesh, recorded, stored_mesh
from problems.case.building.treatments import GivenMesh, mesher_unit, treated, treatments_in
from problems.case.building.wall_properties import wall_map
from problems.case.schema import units
from problems.case.schema.case import Case
from problems.case.schema.declared import arguments_of
from problems.case.schema.maps import MapTable
from problems.case.schema.mesh import MeshTable, is_anatomy

if TYPE_CHECKING:
    from meshing.options import Options
    from meshing.vessel import Vessel
    from meshing.volume.flow import DesignFlow

#: The refinement of the mesh on which a case is first checked, and its outlets are calibrated.
COARSE = 0.5
#: That of a case which adapts its mesh, whose ladder begins on that same mesh.
FIRST_LEVEL = 0.3
# A smaller volume mesh than this costs less to calibrate on than to replace.
_WORTH_COARSENING = 50_000
_HOW_TO_ANSWER = (
    "Keep one line for each question in the case's [mesh] table, where `fsi-forms init` writes "
    "them. A flag such as --inlet=1,2,3 is the key inlet = [[1, 2, 3]] there:"
)


class Meshes:
    """Makes the meshes of a ``case`` at any refinement, and reads its files only once.

    Only `problem`, `coarse_problem` and `distributed_outline` are collective. The rest is for rank
    0 alone. Long meshing prints its progress, unless ``quiet`` is set. The meshes of a run of the
    same geometry, in the folder ``same_as``, are used whichever flow they were sized for.
    """

    def __init__(self, case: Case, quiet: bool = False, same_as: Path | None = None) -> None:
        check_circuit(case)
        self._case = case
        self._quiet = quiet
        self._same_as = same_as
        self._refinement = 0.0
        self._given = GivenMesh(case)
        #: The mesh that was last generated, on rank 0.
        self.latest: CaseMesh | None = None

    @cached_property
    def generated(self) -> bool:
        """Whether the case names a surface or an image, and not a volume mesh."""
        return is_anatomy(self._case.mesh.path)

    @property
    def adapts(self) -> bool:
        """Whether the meshes are adapted to the flow on coarser ones."""
        return self.generated and self._case.mesh.adapt and self._case._defaults_version > 1

    @property
    def implants(self) -> Implants:
        """The stents and grafts in the case's meshes."""
        if not self.generated:
            return self._given.implants
        return self._vessel[0].implants if treatments_in(self._case.mesh) else Implants()

    def problem(
        self,
        case: Case,
        comm: MPI.Comm,
        folder: Path | None = None,
        below: Path | None = None,
        resumes: bool = False,
    ) -> Problem:
        """Return the problem of a case that differs from this one only in refinement and times.

        Args:
            case: that case.
            comm: the ranks that share the mesh.
            folder: a result folder. A mesh that it holds for the same input is used again.
            below: the folder of a run on a coarser mesh, to whose flow this one is adapted.
            resumes: whether the run in ``folder`` goes on. Only then is an adapted mesh used again.
        """
        if not on_root(comm, lambda: self.generated):
            if (parts := round(case.mesh.refinement)) != 1:
                on_root(comm, lambda: self.cell_count(parts))
            on_root(comm, lambda: inlet_doubts_of(case.mesh.path))
            problem = build_problem(case, comm, self._given.read, None, parts, self._implants(comm))
            scale = units.unit_factor(case.mesh.unit, units.LENGTH, case.units)
            with error_context(case.mesh.path):
                check_caps(problem.model.domain, problem.model.open_faces, scale)
            return problem
        mesh = partial(self._at, case.mesh.refinement, folder, below, resumes)
        jet_time = on_root(comm, lambda: mesh().jet_time)
        implants = self._implants(comm)
        problem = build_problem(case, comm, lambda: mesh().mesh, jet_time, implants=implants)
        return replace(problem, centrelines=lambda: self._vessel[0].centrelines)

    def coarse_problem(self, problem: Problem) -> Problem:
        """Return the ``problem`` on a much coarser mesh, or as it is if none can be made."""
        found: list[TaggedMesh | None] = []

        def make() -> bool:
            found.append(self.coarser_mesh(problem))
            return found[0] is not None

        if not on_root(problem.model.domain.comm, make):
            return problem
        return problem.on_mesh(lambda: cast(TaggedMesh, found[0]))

    def distributed_outline(self, comm: MPI.Comm) -> Problem:
        """Return the `outline` of a surface on the ranks of ``comm``, and give its warnings."""
        implants = self._implants(comm)
        return build_problem(self._case, comm, lambda: self.coarse.mesh, implants=implants)

    def expected_cells(self) -> float | None:
        """Return about how many cells the case's adapted mesh will have, unless it states sizes."""
        from meshing.volume.filling import adapted_cells

        options = replace(self._options, refinement=self._case.mesh.refinement)
        return adapted_cells(self._vessel[0], options, self._design)

    def step_share(self, level: Case) -> float:
        """Return the time step of the case itself, as a share of that of a ``level`` of a study."""
        return min(level.mesh.refinement / self._case.mesh.refinement, 1.0)

    def release(self) -> None:
        """Free the whole meshes that rank 0 holds, before a run needs the memory."""
        self.latest = None
        self._given = GivenMesh(self._case)

    def cell_count(
        self, refinement: float, folder: Path | None = None, below: Path | None = None
    ) -> int:
        """Return the number of cells at this ``refinement``. The rest is as in `problem`."""
        if self.generated:
            return len(self._at(refinement, folder, below, resumes=True).mesh.cells)
        count = len(self._given.read().cells) * round(refinement) ** self._given.read().dimension
        with error_context("mesh.refinement"):
            check_count(count)
        return count

    def _implants(self, comm: MPI.Comm) -> Implants:
        return on_root(comm, lambda: self.implants)

    def _at(
        self, refinement: float, folder: Path | None, below: Path | None, resumes: bool
    ) -> CaseMesh:
        """Return the mesh of this ``refinement``, from the result ``folder`` if it is there."""
        if self.latest is not None and self._refinement == refinement:
            return self.latest
        if not self.adapts:
            below = None
        inputs = self._inputs | {"refinement": refinement}
        found = borrowed_mesh(self._same_as, refinement)
        if not found and folder and (resumes or not below):
            found = stored_mesh(folder, inputs, adapted_too=resumes)
        self.latest = found or self._made(inputs, below)
        self._refinement = refinement
        return self.latest

    def _made(self, inputs: dict[str, Any], below: Path | None) -> CaseMesh:
        from meshing.volume.filling import filled, jet_time_of

        vessel, texts = self._vessel
        design = self._design
        refinement = inputs["refinement"]
        options = replace(self._options, refinement=refinement)
        length = units.unit_factor(self._case.mesh.unit, units.LENGTH, self._case.units)
        computed = computed_flow(below, length) if below else None
        if computed and self._case.devices:
            longest = device_sizes(self.outline.model, length * computed.points) / length
            computed = replace(computed, longest_edges=longest)
        texts = list(texts)
        coarse = self.coarse
        is_first_level = self.adapts and not below and refinement < self._case.mesh.refinement
        if is_first_level and coarse.report and coarse.refinement == refinement:
            mesh = coarse.mesh
            report = replace(coarse.report, jet_time=jet_time_of(vessel, options, design))
        else:
            with collected_warnings(texts), progress_shown(not self._quiet):
                mesh, report = filled(vessel, options, design, computed)
        return recorded(mesh, report, inputs, texts)

    @cached_property
    def coarse(self) -> CaseMesh:
        """A mesh of the surface with an eighth of the cells or fewer, sized for a resting flow."""
        if borrowed := borrowed_mesh(self._same_as):
            return borrowed
        vessel = self._vessel[0]
        for refinement in (FIRST_LEVEL, COARSE) if self.adapts else (COARSE,):
            # Large cells may not fit where smaller ones do.
            with suppress(InputError):
                return self._for_resting_flow(vessel, refinement)
        return self._for_resting_flow(vessel, 1.0)

    def _for_resting_flow(self, vessel: "Vessel", refinement: float) -> CaseMesh:
        from meshing.volume.filling import filled

        with silenced_warnings(), progress_shown(not self._quiet):
            mesh, report = filled(vessel, replace(self._options, refinement=refinement))
        return CaseMesh(mesh, report=report, refinement=refinement)

    @cached_property
    def outline(self) -> Problem:
        """The problem on the coarsest mesh at hand, from which its flows and times are read."""
        mesh = self.coarse.mesh if self.generated else self._given.read()
        with silenced_warnings():
            return build_problem(self._case, MPI.COMM_SELF, lambda: mesh, implants=self.implants)

    def coarser_mesh(self, problem: Problem) -> TaggedMesh | None:
        """Return a much coarser mesh than the ``problem``'s, if one can be made."""
        if self.generated:
            coarse = self.coarse.mesh
            return coarse if len(coarse.cells) < problem.model.cells else None
        mesh = None
        # A mesh that is made anew has none of the regions that a device may fill.
        regions = (getattr(device, "region", None) for device in problem.model.devices.values())
        if problem.model.cells > _WORTH_COARSENING and str not in map(type, regions):
            from meshing.surface.coarsening import coarsened

            caps = problem.model.open_faces
            centimetres = units.unit_factor(self._case.mesh.unit, units.LENGTH, "cgs")
            with silenced_warnings():
                mesh = coarsened(self._given.read(), caps, centimetres, COARSE)
        return mesh if mesh and len(mesh.cells) < 0.7 * problem.model.cells else None

    @cached_property
    def _options(self) -> "Options":
        return mesher_options(self._case.mesh)

    @cached_property
    def _vessel(self) -> tuple["Vessel", list[str]]:
        """The vessel, and the text of each warning that reading it gave."""
        texts: list[str] = []
        with collected_warnings(texts), progress_shown(not self._quiet):
            vessel = read_anatomy(self._case.mesh)
        # A study that began on a guess goes on with it.
        if self._case._defaults_version != 1:
            with error_context(self._case.mesh.path):
                refuse_doubts(vessel.doubts, _HOW_TO_ANSWER)
        return vessel, texts

    @cached_property
    def _design(self) -> "DesignFlow":
        from meshing.volume.flow import DesignFlow, resting_flow

        vessel = self._vessel[0]
        problem = self.outline
        fluid = problem.model.fluid
        assert fluid is not None
        length = units.unit_factor(self._case.mesh.unit, units.LENGTH, self._case.units)
        fractions = dict(problem.target.fractions) if problem.target else {}
        model = flow_scales.driven(problem.model, problem.period)
        if flows := flow_scales.peak_inflows(model, fractions):
            caps = {face: cap for cap, face in problem.renamed.items()}
            flows = {caps.get(face, face): flow / length**3 for face, flow in flows.items()}
        return DesignFlow(
            fluid.nominal_viscosity / fluid.density / length**2,
            flow_scales.frequency(model),
            flows or resting_flow(vessel.wall, vessel.ends, self._options.unit).inflows,
        )

    @cached_property
    def _inputs(self) -> dict[str, Any]:
        """The settings that a generated mesh depends on, except its refinement."""
        unrelated = {"time", "discretisation", "solver", "probes", "output", "solid", "transport"}
        content = describe_case(self._case, exclude=unrelated | {"regions"})
        content["mesh"].pop("refinement", None)
        return content


def mesher_options(table: MeshTable) -> "Options":
    """Return what a ``[mesh]`` ``table`` asks of the mesher."""
    from meshing.options import Options

    values = arguments_of(Options, table)
    values |= {key: wall_map(value) for key, value in values.items() if isinstance(value, MapTable)}
    return Options(unit=mesher_unit(table), **values)


def read_anatomy(table: MeshTable) -> "Vessel":
    """Read the surface or image that a ``[mesh]`` ``table`` names, and find and name its ends."""
    from meshing.vessel import read_vessel

    options = mesher_options(table)
    return treated(read_vessel(table.path, options), options)
