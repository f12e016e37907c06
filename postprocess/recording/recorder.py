"""The observer that writes a result folder."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self, cast

from numpy.typing import ArrayLike

from fsi_forms import InputError, Simulation, SolveError, StepReport, on_root
from fsi_forms.aneurysms import Sac
from fsi_forms.errors import collected_warnings, warn
from postprocess.analysis.sacs import write_tables
from postprocess.files import folder as layout
from postprocess.files import table, vtk_xml
from postprocess.files.numbering import node_keys
from postprocess.files.storage import OutputError, write_json, write_together
from postprocess.files.stored_mesh import write_mesh
from postprocess.files.summary import Check, Status, Summary
from postprocess.recording.averages import Averages
from postprocess.recording.balances import balance_table
from postprocess.recording.devices import write_devices
from postprocess.recording.fields import FieldSeries
from postprocess.recording.given_data import FunctionSamples, has_constant_data
from postprocess.recording.history import StepMeasurements, add_dissipation_sample
from postprocess.recording.identity import describe_identity
from postprocess.recording.parts import Region
from postprocess.recording.result_folder import ResultFolder, continue_model
from postprocess.recording.run_state import RunState
from postprocess.recording.schedule import Schedule
from postprocess.recording.summary import concluded, initial_summary

# The dissipation that shows an unresolved flow is sampled once in so many steps.
_SAMPLE_EVERY = 20


class Recorder:
    """Writes the history, frames, wall averages, checkpoints and summary of a run. Collective.

    ::

        with Recorder(simulation, "results", units="cgs", period=0.8) as recorder:
            recorder.run(end=1.6)

    Leaving the block finishes the folder, also after a failed solve or an interrupt.

    Args:
        simulation: the simulation to record.
        folder: the result folder, which is created if need be.
        units: the unit system of the model's numbers, ``"cgs"`` or ``"si"``, from which the report
            converts them. None means that they have no units.
        probes: points of the reference mesh, by name, at which the history has the fields' values.
        sacs: the aneurysms, by name, whose indices go to sacs.csv. By default they are the mesh's.
        regions: parts of the reference mesh, by name, whose means go to regions.csv. Each is the
            name of a region, the names of faces of the wall, or a function of points of shape
            (3, n) that is positive inside, such as a signed distance.
        period: the duration of a cycle. Averages cover the last whole cycle, or else the run.
        constant_data: whether nothing that drives the flow changes in time. Without a period,
            averages then leave out the start-up. By default it is read from the model.
        fields_every: the number of steps between frames. The default gives about 25 frames per
            cycle or run. There is always a frame at the end, and with 0 no other.
        checkpoint_every: the number of steps between checkpoints. The default is one every five
            minutes. There is always a checkpoint at the end, and with 0 no other.
        dissipation: whether the history has the dissipation rates. By default it has them if there
            is a turbulence model.
        resume: whether to continue the folder's run from its last good checkpoint, if it has one.
        overwrite: whether to replace the folder's run. Other files there are left alone.
        case: the run's settings as plain data, to be shown in the summary and the report.
        identity: plain data that must be the same on resuming, in place of the parameters of the
            fluid, the wall and the boundaries. The mesh, the discretisation, the time step, the
            units and the probes are compared in any case. Without it, so are the values that the
            model's functions have returned.
        notes: plain data for the summary, which are kept when the run is resumed.
        lead_in: a row of the history for the present state, if steps along the cycle have led to
            it. One cycle that ends in the same state then counts as periodic.

    Attributes:
        resumed: whether the simulation was restored, and so needs no initial state.
        warnings: the text of each ``ModelWarning`` shown inside the block, for the summary and the
            report. The caller may add earlier ones.
        checks: comparisons with what the caller asked of the run. One that is missed makes the run
            untrusted, as does volume or energy that is created.
        row: the last row of the history, by column.

    Raises:
        InputError: if the folder holds results that would be lost, or a run of another problem.
        OutputError: if a file cannot be written.
    """

    def __init__(
        self,
        simulation: Simulation,
        folder: str | os.PathLike[str] | ResultFolder,
        *,
        units: str | None = None,
        probes: Mapping[str, ArrayLike] | None = None,
        sacs: Mapping[str, Sac] | None = None,
        regions: Mapping[str, Region] | None = None,
        period: float | None = None,
        constant_data: bool | None = None,
        fields_every: int | None = None,
        checkpoint_every: int | None = None,
        dissipation: bool | None = None,
        resume: bool = False,
        overwrite: bool = False,
        case: dict[str, Any] | None = None,
        identity: dict[str, Any] | None = None,
        notes: dict[str, Any] | None = None,
        lead_in: Mapping[str, float] | None = None,
    ) -> None:
        _check_options(units, period)
        self._schedule = Schedule(simulation, fields_every, checkpoint_every)
        self._simulation = simulation
        self._comm = simulation.model.domain.comm
        if not isinstance(folder, ResultFolder):
            folder = ResultFolder(folder, self._comm, resume=resume, overwrite=overwrite)
        self._place = folder
        self.folder = folder.path
        self.notes = dict(notes or {})
        self.resumed = False
        self.warnings: list[str] = []
        self.checks: list[Check] = []
        self.row: dict[str, float] = {}
        if folder.stored:
            continue_model(simulation, folder)
            constant_data = folder.stored["constant_data"]
        elif constant_data is None:
            constant_data = has_constant_data(simulation.model)
        settles = bool(constant_data and simulation.step and not period)
        self._history = self.folder / "history.csv"
        self._measurements = StepMeasurements(simulation, probes or {}, dissipation)
        self._functions = FunctionSamples(simulation.model) if identity is None else None
        keys = node_keys(simulation.velocity.function_space)
        if sacs is None:
            sacs = simulation.model.domain.sacs or {}
        self._averages = Averages(
            simulation, self.folder, keys, period, settles, sacs, regions or {}
        )
        self._sums = self._averages.sums
        self._state = RunState(simulation, self._sums, self.folder, keys)
        self._fields = FieldSeries(simulation, self.folder, keys)
        self._balances = balance_table(simulation, self.folder)
        self._progress: dict[str, Any] = {"rows": 0, "seconds": 0.0}
        self._recorded = simulation.steps
        self._finished = False
        dissipation = "viscous_dissipation" in self._measurements.columns
        identity = describe_identity(simulation, identity, units, period, probes or {}, dissipation)
        self._summary = initial_summary(simulation, units, period, case, identity)
        self._summary["constant_data"] = settles
        self._summary["defaults_version"] = folder.defaults_version
        if lead_in:
            self._summary["lead_in"] = dict(lead_in)
        try:
            self._open(identity)
        except BaseException:
            self._release()
            raise
        self._clock = time.perf_counter()

    @property
    def cycle_change(self) -> float | None:
        """The largest difference of a face's flow or pressure between the last two whole cycles.

        It is a fraction of the peak, and None before there are two cycles.
        """
        return self._averages.cycle_change

    def run(self, end: float, *observers: Callable[[Simulation, StepReport], Any]) -> None:
        """Write the initial frame, and advance the simulation while recording each step.

        Args:
            end: the time at which to stop. It is infinite if an observer is to stop the run.
            observers: further functions to call after each step, as in ``Simulation.run``.
        """
        span = end - self._summary["start"]
        self._schedule.spread_frames_over(min(span, self._sums.period or span))
        if self._progress["rows"] == 0 and not self.resumed:
            self._sums.start = self._sums.time = self._summary["start"] = self._simulation.time
            if self._schedule.fields_every and not self._fields.has(self._simulation.steps):
                self._fields.write(wall_shear=None)
        if self._averages.regional:
            self._averages.regional.begin()
        # Measuring once compiles the forms for it now, so that this does not count as a step.
        self._measurements.measure(StepReport(0, 0, 0, 0, 0, 0, 0), self._simulation.wall_shear())
        self._clock = time.perf_counter()
        self._simulation.run(end, self, *observers)

    def __call__(self, simulation: Simulation, report: StepReport) -> None:
        """Record the step that has just been taken. This makes a `Recorder` an observer.

        Args:
            simulation: the simulation that is being recorded.
            report: what its ``advance`` or ``solve_steady`` returned.
        """
        if self._finished:
            raise RuntimeError("This Recorder has finished. Make a new one with resume=True.")
        shear = simulation.wall_shear()
        self.row = self._measurements.measure(report, shear)
        self._on_root(self._history, lambda: table.append(self._history, self.row.values()))
        self._balances.add()
        self._progress["rows"] += 1
        self._averages.add(shear, self._progress, self._summary)
        self._recorded = simulation.steps
        self._schedule.spread_frames_over(self._sums.period or 0)
        if self._schedule.frame_is_due():
            self._fields.write(shear)
            self._averages.add_frame(self._progress)
        if simulation.steps % _SAMPLE_EVERY == 0 and simulation.model.discretisation.stabilised:
            self._progress["core"] = add_dissipation_sample(simulation, self._progress.get("core"))
        now = time.perf_counter()
        self._progress["seconds"] += now - self._clock
        self._clock = now
        if self._schedule.checkpoint_is_due():
            self._save()

    def summary(self) -> Summary:
        """Return what summary.json would hold if it were written now."""
        return on_root(self._comm, self._present_summary)

    def finish(self, status: Status = "completed", message: str | None = None) -> None:
        """Write the last frame, a checkpoint, wall.vtp and the summary. Later calls do nothing.

        Args:
            status: how the run ended: ``"completed"``, ``"stopped"`` or ``"failed"``. A completed
                run that fails a check of its own answer is recorded as ``"untrusted"``.
            message: a sentence for the report on why the run did not complete.
        """
        if self._finished:
            return
        simulation = self._simulation
        try:
            # An interrupt between a step and its row leaves a state that the history lacks.
            if self._recorded == simulation.steps:
                if not self._fields.has(simulation.steps):
                    shear = simulation.wall_shear() if self._progress["rows"] else None
                    self._fields.write(shear, closing=True)
                if self._progress["rows"]:
                    self._state.save(self._progress)
            self._write_wall()
            self._summary["status"] = status
            self._summary["message"] = message
            self._on_root(self.folder / "summary.json", self._write_summary)
        except OutputError as error:
            raise self._abandon_output(error) from None
        finally:
            self._release()

    def __enter__(self) -> Self:
        self._collecting = collected_warnings(self.warnings)
        self._collecting.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._collecting.__exit__(None, None, None)
        if error is not None:
            self.end_with(error)
        elif not self._finished:
            self.finish()
            summary = self.summary()
            if summary["status"] == "untrusted" and self._comm.rank == 0:
                warn(f"the results in {self.folder} cannot be trusted. {summary['message']}")

    def end_with(self, error: BaseException) -> None:
        """Finish the folder as far as that is safe after an ``error``, which may be one rank's."""
        status: Status = "failed"
        message = str(error)
        if isinstance(error, KeyboardInterrupt):
            status = "stopped"
            message = "Interrupted."
        if isinstance(error, OutputError) and not self._finished:
            raise self._abandon_output(error) from None
        if isinstance(error, SolveError) or self._comm.size == 1:
            self.finish(status, message)
        else:
            # The other ranks may not have this exception, so nothing collective is safe.
            self._abandon(status, message)

    def _open(self, identity: dict[str, Any]) -> None:
        """Claim the folder, and restore the simulation from it or start its files afresh."""
        folder = self._place
        stored = folder.stored
        changes = folder.changes(identity)
        if stored and (functions := self._functions) and not changes:
            changes = on_root(self._comm, lambda: functions.changes(stored["functions"]))
        folder.refuse(changes)
        folder.claim()
        if stored:
            finished = stored["status"] in ("completed", "untrusted") and stored["steps"] > 0
            if progress := self._state.restore(self._measurements.columns, finished):
                self._continue(stored, progress)
                return
        prepared = layout.beats(self.folder) or layout.coarse_levels(self.folder)
        if folder.resume and self._comm.rank == 0 and (stored or not prepared):
            warn(f"{self.folder} has no checkpoint to resume, so the run starts again.")
        folder.begin()

        def start() -> None:
            write_json(self.folder / layout.SUMMARY, self._summary | {"notes": self.notes})
            table.write(self._history, self._measurements.columns)

        self._on_root(self.folder, start)
        self._balances.start()
        if self._averages.regional:
            self._averages.regional.start()
        write_mesh(self._simulation.model.domain, self.folder)
        write_devices(self._simulation, self.folder)

    def _continue(self, stored: Summary, progress: dict[str, Any]) -> None:
        self.resumed = True
        self._progress = progress
        self.notes = stored["notes"] | self.notes
        self.warnings += stored["model_warnings"]
        self._summary["start"] = self._sums.start
        if "lead_in" in stored:
            self._summary["lead_in"] = stored["lead_in"]
        self._recorded = self._simulation.steps
        frames = on_root(self._comm, lambda: vtk_xml.read_collection(self.folder / "fields.pvd"))
        self._fields.rewind(frames, self._simulation.steps)
        self._balances.rewind()
        if self._averages.regional:
            self._averages.regional.rewind()
        self._averages.compare_cycles(self._summary)
        self._write_wall()
        self._on_root(self.folder / "summary.json", self._write_summary)

    def _save(self) -> None:
        self._state.save(self._progress)
        self._write_wall()
        self._on_root(self.folder / "summary.json", self._write_summary)
        self._schedule.restart_checkpoint_clock()

    def _write_wall(self) -> None:
        if self._progress["rows"]:
            self._summary = cast(Summary, self._summary | self._averages.write(self._progress))

    def _present_summary(self) -> Summary:
        summary = self._summary.copy()
        summary["seconds_per_step"] = self._progress["seconds"] / max(self._progress["rows"], 1)
        summary["model_warnings"] = list(dict.fromkeys(self.warnings))
        summary["checks"] = self.checks
        summary["notes"] = self.notes
        for name in ("time_resolution", "handover"):
            if name in self._progress:
                summary[name] = self._progress[name]
        if self._sums.averaged > 1:
            summary["averaged_cycles"] = self._sums.averaged
        history = table.read(self._history)
        if self._functions:
            summary["functions"] = self._functions.take(history["time"])
        return concluded(summary, history, self.folder)

    def _write_summary(self) -> None:
        summary = self._present_summary()
        write_json(self.folder / layout.SUMMARY, summary, durable=True)
        write_tables(self.folder, summary)

    def _on_root(self, path: Path, write: Callable[[], object]) -> None:
        write_together(self._comm, path, write, root_only=True)

    def _abandon_output(self, error: OutputError) -> OutputError:
        saved = self._state.saved
        advice = "There is no checkpoint yet."
        if saved is not None:
            advice = f"Once that is fixed, --resume continues from the checkpoint at step {saved}."
        self._abandon("failed", f"{error} {advice}")
        return OutputError(f"{error} {advice}")

    def _abandon(self, status: Status, message: str) -> None:
        """Mark the run as ended in its summary, if possible, without any collective call."""
        if self._comm.rank == 0 and not self._finished:
            self._summary["status"] = status
            self._summary["message"] = message
            with contextlib.suppress(OSError, InputError):
                self._write_summary()
        self._release()

    def _release(self) -> None:
        self._finished = True
        self._place.release()


def _check_options(units: str | None, period: float | None) -> None:
    if units not in ("cgs", "si", None):
        raise InputError(f'units: expected "cgs", "si" or None, not {units!r}.')
    if period is not None and not 0 < period < math.inf:
        raise InputError(f"period: expected a positive time, not {period}.")
