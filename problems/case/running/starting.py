"""How a run gets its outlets and its initial state: from its case, a coarse beat or another run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

import postprocess
from fsi_forms import Model, OutletModel, Port, Simulation, on_root
from fsi_forms.boundaries.conditions import Condition
from fsi_forms.circuit.lumped import LumpedVessels
from fsi_forms.errors import error_context
from fsi_forms.stepping.periodic import lead_in, relax_settled, start_on_cycle, start_settled
from fsi_forms.stepping.simulation import Field
from postprocess.analysis import settling
from postprocess.analysis.transfer import fields_from
from postprocess.recording.result_folder import ResultFolder
from problems.case.building import description
from problems.case.building.meshes import Meshes
from problems.case.building.problem import Problem
from problems.case.running import calibration, retuning
from problems.case.running.progress import Console, Progress


@dataclass(frozen=True)
class Earlier:
    """What a run takes over from an earlier one of the same vessel.

    Attributes:
        outlets: the Windkessels' parameters by face, which are then not tuned again.
        states: the states from which each outlet model goes on, by face.
        folder: its result folder, whose terms the new run has too.
        time: the time of the frame in that folder to start from, or None to start as the case says.
        lead: how long before the start of a cycle that frame lies.
        eddies_repeat: whether its flow had eddies, and yet the same wall shear in each cycle.
        shares: the shares of the flow that its tuned outlets could reach, by face.
        levels: the folders of the coarser levels of the ladder, as seen from the new run's.
        tunes: whether the outlets are the new run's own, which it may tune further.
        serves: whether the new run only serves a finer one, and so reports nothing.
        meshes: its meshes, if the new run is a level that someone else has planned.
        same_meshes: its result folder, if the new run is to use the meshes that are stored there.
        problem: its problem, if the new run has the same mesh.
        lumped: its lumped model, whose vessel has been calibrated.
    """

    outlets: dict[str, Any] = field(default_factory=dict)
    states: dict[str, list[float]] = field(default_factory=dict)
    folder: Path | None = None
    time: float | None = None
    lead: float = 0.0
    eddies_repeat: bool = False
    shares: dict[str, float] | None = None
    levels: list[str] = field(default_factory=list)
    tunes: bool = False
    serves: bool = False
    meshes: Meshes | None = None
    same_meshes: Path | None = None
    problem: Problem | None = None
    lumped: LumpedVessels | None = None


class Start:
    """Finds the outlets and the initial state of a ``problem``. Every method is collective.

    Making one tunes the outlets without the vessel, which refuses pressures that are out of reach.

    Attributes:
        problem: the problem.
        earlier: what it takes over from another run.
        lumped: the lumped model, or None if neither the outlets nor the start need one.
        tunes: whether the outlets are tuned in this run, and to its vessel.
        is_lower_level: whether this is a level of a ladder that lies below its case's own mesh.
        is_fitted: whether the lumped model's vessel has been fitted to a simulation.
    """

    def __init__(
        self,
        problem: Problem,
        meshes: Meshes,
        folder: ResultFolder,
        console: Console,
        earlier: Earlier,
    ) -> None:
        self.problem = problem
        self._meshes = meshes
        self._folder = folder
        self._console = console
        self.earlier = earlier
        self._frame: tuple[Path, float] | None = None
        if earlier.folder and earlier.time is not None:
            self._frame = earlier.folder, earlier.time
        calibrates = bool(problem.case.time.calibration_steps)
        self.tunes = bool(problem.target and calibrates and (earlier.tunes or not earlier.outlets))
        step_share = meshes.step_share(problem.case)
        self.is_lower_level = step_share < 1
        self.is_fitted = False
        if earlier.outlets:
            taken_over = _with_parameters(problem.model.boundaries, earlier.outlets)
            problem = replace(problem, model=problem.model_with(taken_over), target=None)
        self.lumped = calibration.uncalibrated(problem, step_share)

    def calibrate(self) -> Model:
        """Fit the lumped model to the vessel where that matters, and return the model to be run."""
        earlier = self.earlier
        if self.lumped and not self._folder.has_checkpoint():
            if earlier.lumped and not self.tunes:
                vessels = (piece.vessel.without_remainders() for piece in earlier.lumped.pieces)
                self.lumped = self.lumped.with_vessels(vessels)
                self.is_fitted = True
            elif self.problem.case.time.calibration_steps and not earlier.folder:
                self.lumped = self._calibrated(self.lumped)
                self.is_fitted = True
            elif self.tunes and earlier.levels and earlier.folder:
                self._tune_on_level(self.lumped, earlier.folder)
        self._meshes.release()
        stored = self._folder.stored
        known = stored["notes"].get("outlets", {}) if stored else {}
        return self._model(self.earlier.outlets | known)

    def correct(self, model: Model, results: postprocess.Results) -> Model:
        """Return the model with its outlets tuned on the ``results`` that a ``model`` gave."""
        self.lumped = calibration.corrected(replace(self.problem, model=model), results)
        self.is_fitted = True
        self._frame = None
        self.earlier = replace(self.earlier, states={}, shares=None)
        return self._model({})

    def again(self, problem: Problem, own_run: Earlier) -> "Start":
        """Return the start of a changed ``problem`` from a first try at it, its ``own_run``."""
        flow = {name: getattr(own_run, name) for name in ("folder", "time", "lead", "states")}
        # This flow is faster than the level below showed, so its eddies may not repeat either.
        earlier = replace(self.earlier, eddies_repeat=False, **flow)
        return Start(problem, self._meshes, self._folder, self._console, earlier)

    def set_initial(self, simulation: Simulation) -> dict[str, float] | None:
        """Give a new ``simulation`` of the calibrated model its initial state.

        Returns:
            That state as a row of the history, if steps along the cycle have led to it.
        """
        problem = self.problem
        case = problem.case
        lumped = self.lumped.with_conditions(simulation.model.boundaries) if self.lumped else None
        if self._frame and self.earlier.lead:
            return self._lead_in(simulation, fields_from(*self._frame, simulation))
        if self._frame:
            simulation.set_initial(**fields_from(*self._frame, simulation))
            if problem.step and problem.timing.constant_data:
                relax_settled(simulation)
        elif path := case.time.initial_fields:
            with error_context(case.source), error_context("time.initial_fields"):
                time = case.time.initial_fields_time
                fields = postprocess.read_fields(path, simulation, time, case.units)
            simulation.set_initial(**fields)
        elif not problem.step or problem.timing.initial == "rest":
            return None
        elif case.time.initial == "steady":
            simulation.solve_steady()
        elif lumped and problem.timing.initial == "periodic" and not problem.timing.constant_data:
            start_on_cycle(simulation, lumped, problem.extra_terms)
        else:
            start_settled(simulation, lumped, problem.extra_terms)
        return None

    def notes(self, model: Model) -> dict[str, Any]:
        """Return what the summary keeps of the outlets of the calibrated ``model``."""
        notes: dict[str, Any] = {"outlets": calibration.outlet_parameters(model.boundaries)}
        target = self.problem.target
        earlier = self.earlier
        if self.tunes and target and self.lumped and not self._folder.has_checkpoint():
            shares = earlier.shares or calibration.reached_shares(self.lumped, target)
            notes["reachable_shares"] = shares
        if earlier.levels:
            notes["ladder"] = {"levels": earlier.levels, "continues": earlier.time is not None}
        if earlier.serves:
            notes[settling.SERVES] = True
        if earlier.eddies_repeat:
            notes[settling.EDDIES_REPEAT] = True
        return notes

    def _tune_on_level(self, lumped: LumpedVessels, below: Path) -> None:
        """Take over other outlets than those of the level ``below``, if that shows them better."""
        tuned = retuning.retuned(self.problem, lumped, below)
        if tuned is None:
            return
        earlier = self.earlier
        states = earlier.states and earlier.states | retuning.windkessel_states(tuned, earlier.lead)
        periodic = self.problem.timing.initial == "periodic"
        outlets = calibration.outlet_parameters(
            tuned.periodic_start() if periodic else tuned.conditions
        )
        self.earlier = replace(earlier, outlets=outlets, states=states, shares=None)
        self.lumped = tuned
        self.is_fitted = True

    def _lead_in(self, simulation: Simulation, fields: Mapping[str, Field]) -> dict[str, float]:
        assert simulation.step
        steps = max(round(self.earlier.lead / simulation.step), 1)
        history = postprocess.History(simulation, dissipation=False)
        with Progress(self._console, "lead-in, step", 0, steps) as progress:
            lead_in(simulation, steps, fields, history, progress)
        return history.last_row

    def _calibrated(self, lumped: LumpedVessels) -> LumpedVessels:
        problem = self.problem
        if self.earlier.outlets:
            problem = replace(problem, target=None)
        needed = calibration.needs_calibration(problem)
        if problem.timing.constant_data:
            if needed:
                lumped = calibration.calibrated_steady(self._coarse(problem), lumped, self._console)
            return lumped
        starts_from_beat = (
            problem.timing.initial == "periodic"
            and not problem.case.time.initial_fields
            and not problem.model.compliant
        )
        if not problem.period or not (needed or starts_from_beat):
            return lumped
        coarse = self._coarse(problem)
        if not needed and coarse is problem:
            return lumped
        steps = calibration.calibration_steps(problem, coarse, lumped)
        lumped, beat = calibration.calibrated(coarse, lumped, steps, self._folder, self._console)
        times = on_root(problem.model.domain.comm, lambda: postprocess.open_results(beat).times)
        # A stored beat need not have a frame at the end of its cycle.
        if starts_from_beat and np.isclose(times, lumped.period).any():
            self._frame = beat, lumped.period
        return lumped

    def _coarse(self, problem: Problem) -> Problem:
        # Extra terms may hold functions on the run's own mesh.
        return problem if problem.extra_terms else self._meshes.coarse_problem(problem)

    def _model(self, known: Mapping[str, Any]) -> Model:
        """Return the model with the lumped model's outlets, except for the ``known`` parameters."""
        problem = self.problem
        conditions = dict(problem.model.boundaries)
        if lumped := self.lumped:
            periodic = problem.timing.initial == "periodic"
            conditions |= lumped.periodic_start() if periodic else lumped.conditions
        conditions |= _with_parameters(conditions, known)
        for face, states in self.earlier.states.items():
            outlet = conditions[face]
            # A checkpoint has room for one state, even where an outlet has none.
            if isinstance(outlet, OutletModel) and not outlet.states:
                continue
            if isinstance(outlet, OutletModel | Port) and states:
                conditions[face] = outlet.starting_from(states)
        if problem.target:
            tuned = {face: conditions[face] for face in problem.target.fractions}
            self._console.say("tuned outlets:", *description.describe_faces(problem, tuned))
        return problem.model_with(conditions)


def _with_parameters(
    conditions: Mapping[str, Condition], parameters: Mapping[str, Any]
) -> dict[str, Condition]:
    """Return those ``conditions`` whose faces have ``parameters``, with these in place."""
    return {
        face: replace(condition, **parameters[face])
        for face, condition in conditions.items()
        if face in parameters
    }
