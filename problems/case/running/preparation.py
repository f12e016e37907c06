"""What a run does before anything is compiled on its own mesh: it checks, climbs and meshes."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

from mpi4py import MPI

from fsi_forms import InputError, on_root
from fsi_forms.errors import error_context
from fsi_forms.models.extra_terms import ExtraTerm
from postprocess.files import folder as layout
from postprocess.recording.identity import continued_model, describe_mesh
from postprocess.recording.result_folder import ResultFolder
from problems.case.building import description
from problems.case.building.meshes import Meshes
from problems.case.building.plausibility import check_plausibility
from problems.case.building.problem import Problem, problem_on
from problems.case.building.settings import changes_of_start, physics_of
from problems.case.building.stored_meshes import CaseMesh
from problems.case.running import calibration, ladder
from problems.case.running.coarse_levels import CoarseLevels, RunLevel, has_ladder
from problems.case.running.progress import Console
from problems.case.running.starting import Earlier, Start
from problems.case.schema.case import Case


class Preparation:
    """Takes a case to the problem that its run solves. Every method is collective.

    Args:
        case: the case.
        place: the folder of its run.
        console: where to print.
        earlier: what the run takes over from another one.
        extra_terms: the user's own terms of the equations.
        comm: the ranks that share the run.
    """

    def __init__(
        self,
        case: Case,
        place: ResultFolder,
        console: Console,
        earlier: Earlier,
        extra_terms: Sequence[ExtraTerm],
        comm: MPI.Comm,
    ) -> None:
        self._case = case
        self._place = place
        self._console = console
        self._earlier = earlier
        self._extra_terms = extra_terms
        self._comm = comm
        self._meshes = earlier.meshes or Meshes(case, console.quiet, earlier.same_meshes)
        # Extra terms may hold functions on the mesh that `Run.prepare` has shown.
        self._owns_levels = not earlier.meshes and not extra_terms
        self._outline: Problem | None = None

    def outline(self) -> Problem | None:
        """Check the input on a coarse mesh, if a ladder is to be climbed, and return that."""
        if self._outline or not self._owns_levels or self._place.stored:
            return self._outline
        if not on_root(self._comm, lambda: has_ladder(self._case, self._meshes)):
            return None
        self._refuse_own_output()
        problem = self._meshes.distributed_outline(self._comm)
        check_plausibility(problem)
        calibration.uncalibrated(problem)
        self._place.claim()
        on_root(self._comm, lambda: self._show_anatomy(self._meshes.coarse))
        self._outline = problem
        return problem

    def finish(self, run_level: RunLevel, warned: list[str]) -> Start:
        """Run any coarser levels, make the run's own mesh, and return the start of its problem.

        Args:
            run_level: runs one of those levels.
            warned: the warnings that the run has given, which are not given again.
        """
        if self._owns_levels:
            levels = CoarseLevels(self._place, self._console, self._earlier, self._comm)
            if self.outline():
                self._earlier = levels.climb(self._case, self._meshes, run_level)
            else:
                self._earlier = levels.climbed_before()
        with warnings.catch_warnings():
            for text in warned:
                warnings.filterwarnings("ignore", re.escape(text))
            problem = replace(self._built(), extra_terms=self._extra_terms)
        if not self._outline:
            check_plausibility(problem)
        problem = self._continued(problem)
        start = Start(problem, self._meshes, self._place, self._console, self._earlier)
        description.require_room(problem, self._place.path)
        self._place.claim()
        on_root(self._comm, self._store_mesh)
        self._console.say(*description.describe(problem))
        return start

    def _refuse_own_output(self) -> None:
        if self._case.outlets_from == self._place.path.resolve():
            raise InputError(f"{self._case.source}: outlets_from is the folder of this run itself")
        if initial_fields := self._case.time.initial_fields:
            with error_context(self._case.source):
                self._place.refuse_as_input(initial_fields, "time.initial_fields")

    def _built(self) -> Problem:
        self._refuse_own_output()
        if same := self._earlier.problem:
            return problem_on(same.model.domain, self._case, same.jet_time, same.implants)
        path = self._case.mesh.path
        folder = self._place.path
        if self._outline and self._earlier.levels:
            self._console.say("adapting the last mesh to that flow")
        elif on_root(self._comm, lambda: self._meshes.generated):
            self._console.say(f"meshing {path.name}, unless {folder} holds its mesh already")
        elif path.stem != layout.GENERATED_MESH:
            self._place.keeps_generated_mesh = False
        resumes = bool(self._place.stored)
        return self._meshes.problem(self._case, self._comm, folder, self._earlier.folder, resumes)

    def _continued(self, problem: Problem) -> Problem:
        """Return the ``problem`` with what earlier runs or levels chose for each ``"auto"``."""
        earlier = self._earlier
        begun = self._place.begun()
        below = None
        if folder := earlier.folder:
            below = on_root(self._comm, lambda: layout.read_summary(folder))
        if below and problem.timing.covers_a_cycle:
            problem = ladder.stepped(problem, below)
        elif earlier.serves and problem.timing.covers_a_cycle:
            problem = ladder.stepped_as_guide(problem)
        if on_root(self._comm, lambda: self._meshes.adapts):
            problem = ladder.with_matched_tolerance(problem)
        if earlier.lead and problem.period and problem.timing.open_ended:
            problem = replace(problem, timing=replace(problem.timing, end=problem.period))
        if stored := self._place.stored:
            physics = on_root(self._comm, lambda: physics_of(problem))
            identity = {"mesh": describe_mesh(problem.model.domain), "physics": physics}
            self._place.refuse(self._place.changes(identity) + changes_of_start(stored, problem))
            if problem.step and stored["step"] and not isinstance(self._case.time.step, float):
                problem = problem.with_step(stored["step"])
        elif below:
            # The levels of a ladder must have the same terms, whichever version runs them.
            begun = below
        return replace(problem, model=continued_model(problem.model, begun)) if begun else problem

    def _store_mesh(self) -> None:
        if (latest := self._meshes.latest) and latest.report:
            latest.store(self._place.workspace)
            self._console.say(latest.report.cell_table(), "")
            if not self._outline:
                self._show_anatomy(latest)

    def _show_anatomy(self, mesh: CaseMesh) -> None:
        if mesh.report:
            self._console.say(mesh.report.anatomy(), "")
        if self._case.output.report and mesh.report:
            picture = self._place.workspace / f"{layout.GENERATED_MESH}.png"
            mesh.draw(picture)
            self._console.say(f"check in {picture} that the inlet is the right cap")
