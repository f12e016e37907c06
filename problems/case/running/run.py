"""The run of a case, in its steps: prepare, calibrate, start, advance and report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from mpi4py import MPI

import postprocess
from fsi_forms import Model, Simulation, on_root
from fsi_forms.discrete.jit import compiling_shown
from fsi_forms.errors import UntrustedResult, collected_warnings, silenced_warnings
from fsi_forms.models.extra_terms import ExtraTerm
from fsi_forms.stepping.simulation import Observer
from postprocess.analysis.accuracy import state_errors
from postprocess.analysis.clinical import state_measures
from postprocess.analysis.sacs import state_regional_errors
from postprocess.recording.result_folder import ResultFolder
from problems.case.building.meshes import Meshes
from problems.case.building.problem import problem_on
from problems.case.running import calibration, checks, ladder, outcome
from problems.case.running.passes import Passes
from problems.case.running.preparation import Preparation
from problems.case.running.progress import Console
from problems.case.running.reporting import report_folder
from problems.case.running.starting import Earlier
from problems.case.schema.case import Case
from problems.case.schema.loading import with_defaults_of, with_settings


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
        self._passes: Passes | None = None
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
        if self._passes is None:
            with self._guarded():
                if outline := self._preparation.outline():
                    return outline.model
        return self._prepared().start.problem.model

    def calibrate(self) -> Model:
        """Tune the outlets on a coarse heartbeat, and climb the ladder to the run's own mesh.

        Returns:
            The model, whose outlets have their parameters and their initial states.

        Raises:
            InputError: if no outlets can give the stated pressures.
        """
        passes = self._prepared()
        # A closed run still has its model, from which `again` takes the outlets.
        if passes.model:
            return passes.model
        with self._guarded():
            return passes.calibrate()

    def start(self) -> Simulation:
        """Compile the model, and give it its initial state or that of the folder's checkpoint.

        Returns:
            The simulation, which may be looked at. `advance` takes its steps and records them.
        """
        passes = self._prepared()
        with self._guarded():
            return passes.present().simulation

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
        passes = self._prepared()
        with self._guarded():
            self._ended = passes.advance(observers, until)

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
        passes = self._prepared()
        with self._guarded():
            recorder = passes.present().recorder
            start = passes.start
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
        start = self._prepared().start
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
        if self._passes:
            self._passes.close()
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
        problem = self._prepared().start.problem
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
        self._closed = True
        try:
            if self._passes:
                self._passes.abandon(error)
        finally:
            self._place.release()

    def _prepared(self) -> Passes:
        if self._passes is None:
            with self._guarded():
                level = partial(run_level, quiet=self._console.quiet, comm=self._comm)
                start = self._preparation.finish(level, self._warnings)
                self._passes = Passes(start, self._place, self._console, self._warnings)
        return self._passes

    def _state_results(self, levels: Sequence[str]) -> None:
        """Add the errors, which follow from some coarser ``levels``, and the clinical measures."""
        coarser = [self.folder / name for name in levels]
        coarser = state_errors(self.folder, coarser) if coarser else []
        state_measures(self.folder, coarser)
        state_regional_errors(self.folder, coarser)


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
