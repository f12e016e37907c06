"""The steps of a run, which are taken again if they were too long or missed their targets."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fsi_forms import InputError, Model, Simulation, SolveError, StepReport, on_root
from fsi_forms.stepping.simulation import Observer
from postprocess import Recorder, open_results
from postprocess.files.upgrade import DEFAULTS_VERSION
from postprocess.recording.result_folder import ResultFolder
from problems.case.building.problem import Problem
from problems.case.building.sacs import sacs_in
from problems.case.building.settings import physics_of
from problems.case.running import checks, ladder
from problems.case.running.ending import Ending
from problems.case.running.interruption import advance
from problems.case.running.progress import Console
from problems.case.running.starting import Start

# A run that misses its stated pressures or shares is tuned on itself and repeated so many times.
_MOST_CORRECTIONS = 2
# A level of a ladder starts again if its own first cycle asks for this share of its step or less.
_MUCH_SHORTER = 0.6
# A ladder's steady flows are solved to this relative change, which is far below its meshes' errors.
_LADDER_TOLERANCE = 1e-4
_TOO_LONG = "Its step was too long, and it served to start a run with a shorter one."
_MISSED = "It missed its targets, and served to tune the outlets again."


class Pass(NamedTuple):
    """One pass through a case: a ``simulation``, and the ``recorder`` that writes its results."""

    simulation: Simulation
    recorder: Recorder


class Passes:
    """The passes of one run, of which the last gives its results. Every method is collective.

    Args:
        start: the problem, and how it gets its outlets and its initial state.
        place: the run's folder. An earlier pass is kept in it as a calibration.
        console: where to print.
        warnings: the run's warnings, which go into its summary.

    Attributes:
        start: the start of the present pass.
        model: its model, once that has been calibrated.
    """

    def __init__(
        self, start: Start, place: ResultFolder, console: Console, warnings: list[str]
    ) -> None:
        self.start = start
        self._place = place
        self._console = console
        self._warnings = warnings
        self._comm = start.problem.model.domain.comm
        self.model: Model | None = None
        self._open: Pass | None = None
        self._finer: Problem | None = None
        self._is_repeated = False

    def calibrate(self) -> Model:
        """Return the model of the present pass. Its outlets are tuned in the first call."""
        if self.model is None:
            self._console.say("setting up the solver")
            self.model = self.start.calibrate()
        return self.model

    def present(self) -> Pass:
        """Return the present pass, which is compiled and started when first asked for."""
        if self._open is None:
            self._open = self._opened()
        return self._open

    def advance(self, observers: Sequence[Observer], until: float | None) -> bool:
        """Take steps as `Run.advance` describes, and return whether the run's end is reached."""
        corrections = 0
        while True:
            has_ended = self._step(observers, until)
            if self._finer:
                self._repeat_in_steps_of(self._finer)
                continue
            if not has_ended or corrections == _MOST_CORRECTIONS or not self._correct():
                return has_ended
            corrections += 1

    def close(self) -> None:
        """Free the solver, and leave an unfinished pass so that it can resume."""
        if opened := self._taken():
            opened.recorder.finish("stopped", "It was closed before its report.")
            opened.simulation.close()

    def abandon(self, error: BaseException) -> None:
        """End the present pass, which an ``error`` has cut short."""
        if opened := self._taken():
            opened.recorder.end_with(error)
            opened.simulation.__exit__(type(error))

    def _taken(self) -> Pass | None:
        opened = self._open
        self._open = None
        return opened

    def _opened(self, previous: Simulation | None = None) -> Pass:
        """Return a pass in its initial state, or in that of a ``previous`` simulation."""
        model = self.calibrate()
        problem = self.start.problem
        simulation = problem.simulation(model, problem.step, tracers=True)
        lead_in = None
        try:
            if previous:
                simulation.start_from(previous)
            elif not self._place.has_checkpoint():
                lead_in = self.start.set_initial(simulation)
            recorder = self._recorder(simulation, self.start.notes(model), lead_in)
        except (InputError, SolveError):
            simulation.close()
            raise
        self._warnings += recorder.warnings
        recorder.warnings = self._warnings
        return Pass(simulation, recorder)

    def _recorder(
        self, simulation: Simulation, notes: dict[str, Any], lead_in: dict[str, float] | None
    ) -> Recorder:
        problem = self.start.problem
        earlier = self.start.earlier
        tuned_here = earlier.tunes or not earlier.outlets
        notes |= problem.summary_notes(tuned_here and not self._place.has_checkpoint())
        return Recorder(
            simulation,
            self._place,
            units=problem.case.units,
            probes=problem.probes,
            sacs=sacs_in(problem.model.domain, problem.model.wall_facets),
            regions=problem.regions,
            period=problem.period,
            constant_data=problem.timing.constant_data,
            case=problem.resolved_case(),
            identity=on_root(self._comm, lambda: physics_of(problem)),
            notes=notes,
            lead_in=lead_in,
            **problem.case.output.model_dump(exclude={"report", "ffr"}),
        )

    def _step(self, observers: Sequence[Observer], until: float | None) -> bool:
        """Take the steps of one pass through the case, and return whether its end is reached."""
        simulation, recorder = self.present()
        problem = self.start.problem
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
        earlier = self.start.earlier
        if earlier.serves or earlier.levels:
            return simulation.solve_steady(_LADDER_TOLERANCE)
        return simulation.solve_steady()

    def _finds_step_too_long(self, simulation: Simulation, _: object) -> bool:
        """Return whether the first cycle has just ended, and asks for a much shorter step."""
        start = self.start
        problem = start.problem
        if self._is_repeated or not start.earlier.lead:
            return False
        if simulation.steps != problem.timing.steps_until(problem.period or 0):
            return False
        finer = ladder.stepped(problem, self.present().recorder.summary())
        assert finer.step and problem.step
        if finer.step <= _MUCH_SHORTER * problem.step:
            self._finer = finer
        return self._finer is not None

    def _repeat_in_steps_of(self, finer: Problem) -> None:
        """Let the run start again from its own flow, with the step of a ``finer`` problem."""
        self._console.say(f"the flow changes fast here, so it is run in steps of {finer.step:g} s")
        aside = self._set_aside(_TOO_LONG)
        own_run = on_root(self._comm, lambda: ladder.above(aside, continues=True))
        self.start = self.start.again(finer, own_run)
        self.model = None
        self._finer = None

    def _set_aside(self, message: str) -> Path:
        """End the open simulation, keep its results as a calibration, and return their folder."""
        simulation, recorder = self.present()
        recorder.finish("stopped", message)
        self._open = None
        simulation.close()
        self._is_repeated = True
        return self._place.set_aside()

    def _correct(self) -> bool:
        """Tune the outlets on a run that has missed its targets, and return whether it has."""
        start = self.start
        problem = start.problem
        simulation, recorder = self.present()
        is_older = self._place.defaults_version < DEFAULTS_VERSION
        if not start.tunes or start.is_lower_level or is_older:
            return False
        missed = checks.missed_after_tuning(problem, recorder.summary())
        if not missed:
            return False
        self._console.say("{what} is {found} and not {stated}: tuning again".format(**missed[0]))
        recorder.finish("stopped", _MISSED)
        results = on_root(self._comm, lambda: open_results(self._place.path))
        self.model = start.correct(simulation.model, results)
        self._set_aside(_MISSED)
        # Only fields from the end of a cycle fit the start of one.
        on_cycle = problem.timing.initial == "periodic" and not problem.case.time.initial_fields
        fits = on_cycle and math.isclose(results.summary["window"][1], simulation.time)
        self._open = self._opened(simulation if fits else None)
        return True
