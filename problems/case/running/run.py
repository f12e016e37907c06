"""The run of a case, in its steps: prepare, calibrate, start, advance and report."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import postprocess
from fsi_forms import InputError, Model, Simulation, SolveError, StepReport, on_root
from fsi_forms.discrete.jit import compiling_shown
from fsi_forms.errors import UntrustedResult, collected_warnings, silenced_warnings
from fsi_forms.models.extra_terms import ExtraTerm
from fsi_forms.stepping.simulation import Observer
from postprocess.analysis.accuracy import state_errors
from postprocess.analysis.clinical import state_measures
from postprocess.analysis.sacs import state_regional_errors
from postprocess.files.upgrade import DEFAULTS_VERSION
from postprocess.recording.result_folder import ResultFolder
from problems.case.building.meshes import Meshes
from problems.case.building.problem import Problem, problem_on
from problems.case.building.sacs import sacs_in
from problems.case.building.settings import physics_of
from problems.case.running import calibration, checks, ladder, outcome
from problems.case.running.ending import Ending
from problems.case.running.interruption import advance
from problems.case.running.preparation import Preparation
from problems.case.running.progress import Console
from problems.case.running.reporting import report_folder
from problems.case.running.starting import Earlier, Start
from problems.case.schema.case import Case
from problems.case.schema.loading import with_defaults_of, with_settings

# A run that misses its stated pressures or shares is tuned on itself and repeated so many times.
_MOST_CORRECTIONS = 2
# A level of a ladder starts again if its own first cycle asks for this share of its step or less.
_MUCH_SHORTER = 0.6
# A ladder's steady flows are solved to this relative change, which is far below its meshes' errors.
_LADDER_TOLERANCE = 1e-4
_TOO_LONG = "Its step was too long, and it served to start a run with a shorter one."
_MISSED = "It missed its targets, and served to tune the outlets again."


class Run:
    """A case on its way to a result folder. All ranks call each method together.

    ::

        with Run(load_case("aorta.toml")) as run:
            simulation = run.start()   # meshed, tuned, and on the cycle
            run.advance()
            results = run.report()

    Each step first takes those before it that have not been taken, so `report` alone does all.

    Args:
        case: the case, from ``load_case``.
        folder: the result folder. The default is ``NAME-results``, after the case file's name.
        resume: whether to continue the run in the folder from its last checkpoint.
        overwrite: whether to replace the run in the folder. It is kept until this one has started.
        quiet: whether to print only warnings.
        extra_terms: terms of your own, as ``Simulation`` takes them. The outlets are tuned with
            them, on the run's own mesh, and no coarser mesh is run.
        comm: the ranks that share the run.
        earlier: what `again` and a ladder hand on from another run.

    Attributes:
        case: the case.
        folder: the result folder.

    Raises:
        InputError: if the folder holds a run, and neither ``resume`` nor ``overwrite`` is given.
    """

    def __init__(
        self,
        case: Case,
        folder: str | os.PathLike[str] | None = None,
        *,
        resume: bool = False,
        overwrite: bool = False,
        quiet: bool = False,
        extra_terms: Sequence[ExtraTerm] = (),
        comm: MPI.Comm = MPI.COMM_WORLD,
        earlier: Earlier | None = None,
    ) -> None:
        self.folder = Path(f"{case.source.stem}-results" if folder is None else folder)
        self._place = ResultFolder(self.folder, comm, resume=resume, overwrite=overwrite)
        version = min(self._place.defaults_version, case._defaults_version)
        self._place.defaults_version = version
        self.case = on_root(comm, lambda: with_defaults_of(case, version))
        self._comm = comm
        self._extra_terms = tuple(extra_terms)
        earlier = earlier or Earlier()
        self._console = Console(comm, quiet, brief=earlier.serves)
        self._preparation = Preparation(
            self.case, self._place, self._console, earlier, self._extra_terms, comm
        )
        self._warnings: list[str] = []
        self._start: Start | None = None
        self._model: Model | None = None
        self._open: tuple[Simulation, postprocess.Recorder] | None = None
        self._finer: Problem | None = None
        self._is_repeated = False
        self._ended = False
        self._closed = False

    def prepare(self) -> Model:
        """Read and check all input, and make the mesh. Nothing is compiled.

        Returns:
            The model. Outlets that are still to be tuned have placeholders as their parameters.
            If the run's mesh is still to be adapted to its flow, this model has a coarse one.

        Raises:
            InputError: if the input is bad, or the run to be resumed is of another problem.
        """
        if self._start is None:
            with self._guarded():
                if outline := self._preparation.outline():
                    return outline.model
        return self._prepared().problem.model

    def calibrate(self) -> Model:
        """Tune the outlets on a coarse heartbeat, and climb the ladder to the run's own mesh.

        Returns:
            The model, whose outlets have their parameters and their initial states.

        Raises:
            InputError: if no outlets can give the stated pressures.
        """
        if self._model is None:
            start = self._prepared()
            with self._guarded():
                self._console.say("setting up the solver")
                self._model = start.calibrate()
        return self._model

    def start(self) -> Simulation:
        """Compile the model, and give it its initial state or that of the folder's checkpoint.

        Returns:
            The simulation, which may be looked at. `advance` takes its steps and records them.
        """
        return self._started()[0]

    def advance(self, *observers: Observer, until: float | None = None) -> None:
        """Take steps to the end of the case, or without one until the flow is periodic or settled.

        If tuned outlets then miss the stated pressures or shares, they are tuned again on this run,
        which becomes a calibration, and the run is repeated with a new simulation. So it is if its
        first cycle shows that an automatic step is much too long.

        Args:
            observers: functions to call after each step, as in ``Simulation.run``.
            until: a time at which to pause. A later call goes on from there.

        Raises:
            SolveError: if a step fails. A checkpoint is written first.
            KeyboardInterrupt: on SIGTERM or Ctrl-C, also after a checkpoint.
        """
        corrections = 0
        while True:
            simulation, recorder = self._started()
            with self._guarded():
                self._ended = self._step(simulation, recorder, observers, until)
                if self._finer:
                    self._repeat_in_steps_of(self._finer)
                    continue
                if not self._ended or corrections == _MOST_CORRECTIONS or not self._correct():
                    return
            corrections += 1

    def report(self) -> postprocess.Results:
        """Finish the run, check its answer, state its error and write its report. This closes it.

        Returns:
            The results, as ``postprocess.open_results`` gives them.

        Raises:
            UntrustedResult: if volume or energy was created, or a stated value was missed without a
                known cause. This is a ``SolveError``, and the results and the report are kept.
        """
        if not self._ended:
            self.advance()
        _, recorder = self._started()
        with self._guarded():
            start = self._prepared()
            problem = start.problem
            earlier = start.earlier
            tuned_elsewhere = start.is_lower_level or (bool(earlier.outlets) and not earlier.tunes)
            recorder.checks = checks.checks_of(problem, recorder.summary(), tuned_elsewhere)
            recorder.finish()
            if not earlier.serves:
                on_root(self._comm, lambda: self._state_results(earlier.levels))
        self.close()
        results = on_root(self._comm, lambda: postprocess.open_results(self.folder))
        outcome.tell(results.summary, self.case, self._console, self._comm)
        self._console.say(f"results: {self.folder}")
        if self.case.output.report:
            self._console.say("writing the report")
            self._console.say(f"report: {on_root(self._comm, lambda: report_folder(self.folder))}")
        if results.summary["status"] == "untrusted":
            message = results.summary["message"]
            raise UntrustedResult(f"the results in {self.folder} cannot be trusted. {message}")
        return results

    def again(
        self,
        settings: Mapping[str, Any],
        folder: str | os.PathLike[str],
        *,
        resume: bool = False,
        overwrite: bool = False,
    ) -> "Run":
        """Return a run of the same patient with changed data, such as another inflow.

        It keeps the mesh unless ``[mesh]`` changes. It keeps the tuned outlets unless their targets
        change, or they were tuned to a constant flow and the new one pulses.

        Args:
            settings: the values that change, by dotted key as in ``load_case``.
            folder: the new run's result folder.
            resume: whether to continue the run in that folder.
            overwrite: whether to replace it.
        """
        start = self._prepared()
        problem = start.problem
        outlets = calibration.outlet_parameters(self.calibrate().boundaries)
        case = on_root(self._comm, lambda: with_settings(self.case, settings))
        earlier = Earlier()
        if problem.target and self._outlets_serve(case):
            for face in problem.target.fractions:
                del outlets[face]["initial_pressure"]
                earlier.outlets[face] = outlets[face]
        if case.mesh == self.case.mesh:
            lumped = start.lumped if start.is_fitted else None
            earlier = replace(earlier, problem=problem, lumped=lumped)
        return Run(
            case,
            folder,
            resume=resume,
            overwrite=overwrite,
            quiet=self._console.quiet,
            extra_terms=self._extra_terms,
            comm=self._comm,
            earlier=earlier,
        )

    def close(self) -> None:
        """Free the solver and the folder. An unfinished run is left so that it can resume."""
        if self._open:
            simulation, recorder = self._open
            self._open = None
            recorder.finish("stopped", "It was closed before its report.")
            simulation.close()
        self._place.release()
        self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if error is None:
            self.close()
        else:
            self._abandon(error)

    def _outlets_serve(self, case: Case) -> bool:
        """Return whether the outlets that this run has tuned are those of a changed ``case``."""
        problem = self._prepared().problem
        if case.tuned_entries != self.case.tuned_entries:
            return False
        if problem.pulses:
            return True
        # A constant flow says nothing of a capacitance.
        with silenced_warnings():
            if case.mesh == self.case.mesh:
                return not problem_on(problem.model.domain, case, None, problem.implants).pulses
            return not on_root(self._comm, lambda: Meshes(case).outline.pulses)

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Keep the block's warnings for the summary, and end the run in good order if it fails."""
        if self._closed:
            raise RuntimeError("This run is closed. Make a new one, with resume=True to go on.")
        try:
            with collected_warnings(self._warnings), compiling_shown(self._console.enabled):
                yield
        except BaseException as error:
            self._abandon(error)
            raise

    def _abandon(self, error: BaseException) -> None:
        opened = self._open
        self._open = None
        self._closed = True
        try:
            if opened:
                simulation, recorder = opened
                recorder.end_with(error)
                simulation.__exit__(type(error))
        finally:
            self._place.release()

    def _prepared(self) -> Start:
        if self._start is None:
            with self._guarded():
                level = partial(run_level, quiet=self._console.quiet, comm=self._comm)
                self._start = self._preparation.finish(level, self._warnings)
        return self._start

    def _started(self) -> tuple[Simulation, postprocess.Recorder]:
        if self._open is None:
            model = self.calibrate()
            with self._guarded():
                self._open = self._opened(model)
        return self._open

    def _opened(
        self, model: Model, previous: Simulation | None = None
    ) -> tuple[Simulation, postprocess.Recorder]:
        """Return a simulation in its initial state or a ``previous`` one's, and its recorder."""
        start = self._prepared()
        problem = start.problem
        simulation = problem.simulation(model, problem.step, tracers=True)
        lead_in = None
        try:
            if previous:
                simulation.start_from(previous)
            elif not self._place.has_checkpoint():
                lead_in = start.set_initial(simulation)
            recorder = self._recorder(problem, simulation, start.notes(model), lead_in)
        except (InputError, SolveError):
            simulation.close()
            raise
        self._warnings += recorder.warnings
        recorder.warnings = self._warnings
        return simulation, recorder

    def _state_results(self, levels: Sequence[str]) -> None:
        """Add the errors, which follow from some coarser ``levels``, and the clinical measures."""
        coarser = [self.folder / name for name in levels]
        coarser = state_errors(self.folder, coarser) if coarser else []
        state_measures(self.folder, coarser)
        state_regional_errors(self.folder, coarser)

    def _recorder(
        self,
        problem: Problem,
        simulation: Simulation,
        notes: dict[str, Any],
        lead_in: dict[str, float] | None,
    ) -> postprocess.Recorder:
        earlier = self._prepared().earlier
        tuned_here = earlier.tunes or not earlier.outlets
        notes |= problem.summary_notes(tuned_here and not self._place.has_checkpoint())
        return postprocess.Recorder(
            simulation,
            self._place,
            units=self.case.units,
            probes=problem.probes,
            sacs=sacs_in(problem.model.domain, problem.model.wall_facets),
            regions=problem.regions,
            period=problem.period,
            constant_data=problem.timing.constant_data,
            case=problem.resolved_case(),
            identity=on_root(self._comm, lambda: physics_of(problem)),
            notes=notes,
            lead_in=lead_in,
            **self.case.output.model_dump(exclude={"report", "ffr"}),
        )

    def _step(
        self,
        simulation: Simulation,
        recorder: postprocess.Recorder,
        observers: Sequence[Observer],
        until: float | None,
    ) -> bool:
        """Take the steps of one pass through the case, and return whether its end is reached."""
        problem = self._prepared().problem
        if not problem.step:
            if not recorder.row and not recorder.resumed:
                recorder(simulation, self._solve_steady(simulation))
            return True
        if recorder.resumed:
            self._console.say(f"resuming at step {simulation.steps}, t = {simulation.time:g} s")
        ending = Ending(problem, simulation, recorder, self._console)
        if not ending.is_reached:
            end = math.inf if problem.timing.open_ended else problem.steps * problem.step
            pause = [] if until is None else [lambda *_: simulation.time >= until * (1 - 1e-9)]
            stops: list[Observer] = [ending, self._finds_step_too_long, *pause]
            advance(simulation, recorder, end, ending.progress, *stops, *observers)
        # An observer that stops the run without a pause has ended it.
        return ending.is_reached or until is None

    def _solve_steady(self, simulation: Simulation) -> StepReport:
        earlier = self._prepared().earlier
        if earlier.serves or earlier.levels:
            return simulation.solve_steady(_LADDER_TOLERANCE)
        return simulation.solve_steady()

    def _finds_step_too_long(self, simulation: Simulation, _: object) -> bool:
        """Return whether the first cycle has just ended, and asks for a much shorter step."""
        start = self._prepared()
        problem = start.problem
        if self._is_repeated or not start.earlier.lead:
            return False
        if simulation.steps != problem.timing.steps_until(problem.period or 0):
            return False
        finer = ladder.stepped(problem, self._started()[1].summary())
        assert finer.step and problem.step
        if finer.step <= _MUCH_SHORTER * problem.step:
            self._finer = finer
        return self._finer is not None

    def _repeat_in_steps_of(self, finer: Problem) -> None:
        """Let the run start again from its own flow, with the step of a ``finer`` problem."""
        self._console.say(f"the flow changes fast here, so it is run in steps of {finer.step:g} s")
        aside = self._set_aside(_TOO_LONG)
        own_run = on_root(self._comm, lambda: ladder.above(aside, continues=True))
        self._start = self._prepared().again(finer, own_run)
        self._model = None
        self._finer = None

    def _set_aside(self, message: str) -> Path:
        """End the open simulation, keep its results as a calibration, and return their folder."""
        simulation, recorder = self._started()
        recorder.finish("stopped", message)
        self._open = None
        simulation.close()
        self._is_repeated = True
        return self._place.set_aside()

    def _correct(self) -> bool:
        """Tune the outlets on a run that has missed its targets, and return whether it has."""
        start = self._prepared()
        problem = start.problem
        simulation, recorder = self._started()
        is_older = self._place.defaults_version < DEFAULTS_VERSION
        if not start.tunes or start.is_lower_level or is_older:
            return False
        missed = checks.missed_after_tuning(problem, recorder.summary())
        if not missed:
            return False
        self._console.say("{what} is {found} and not {stated}: tuning again".format(**missed[0]))
        recorder.finish("stopped", _MISSED)
        results = on_root(self._comm, lambda: postprocess.open_results(self.folder))
        self._model = start.correct(simulation.model, results)
        self._set_aside(_MISSED)
        # Only fields from the end of a cycle fit the start of one.
        on_cycle = problem.timing.initial == "periodic" and not self.case.time.initial_fields
        fits = on_cycle and math.isclose(results.summary["window"][1], simulation.time)
        self._open = self._opened(self._model, simulation if fits else None)
        return True


def run_level(
    case: Case, folder: Path, earlier: Earlier, resume: bool, *, quiet: bool, comm: MPI.Comm
) -> None:
    """Run a level of a ladder. One that has ended is only compared with its ``case``. Collective.

    The arguments are those of `Run`. A level that is not resumed replaces what its folder holds.
    """
    manner: dict[str, Any] = {"resume": resume, "overwrite": not resume, "quiet": quiet}
    with Run(case, folder, comm=comm, earlier=earlier, **manner) as run:
        if resume and earlier.serves and on_root(comm, lambda: ladder.has_ended(folder)):
            run.prepare()
        else:
            run.report()
