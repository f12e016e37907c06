"""A convergence study: one case on finer and finer meshes, until its errors are small enough."""

import json
import os
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fsi_forms import InputError, SolveError, on_root
from fsi_forms.files import write_atomically
from postprocess.analysis.accuracy import (
    FORMAT,
    FORMAT_VERSION,
    TITLES,
    WALL_TITLES,
    Accuracy,
    Level,
)
from postprocess.analysis.uncertainty import LEAST_MESHES
from postprocess.files import folder as layout
from postprocess.files.checkpoints import last_outlet_states
from postprocess.files.storage import as_output_error, require_version, write_json
from postprocess.files.stored_settings import differences, refuse_changes, without_marks
from postprocess.recording.folder_check import earlier_results_error, require_one_choice
from problems.case.building.meshes import Meshes
from problems.case.building.settings import describe_case
from problems.case.running.progress import Console
from problems.case.running.refinement_plan import RefinementPlan
from problems.case.running.reporting import report_folder
from problems.case.running.runner import EarlierRun, run_with
from problems.case.schema.case import Case
from problems.case.schema.loading import with_settings

_MOST_CELLS, _BYTES_PER_CELL = 4_000_000, 4000
# A level needs this many times the previous one's cells, or the two would agree only by likeness.
_LEAST_GROWTH = 1.25
_LAST_REFINEMENT = 20


def converge_case(
    case: Case,
    folder: str | os.PathLike[str] | None = None,
    *,
    tolerance: float = 0.05,
    max_cells: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Refine a case's mesh and time step together until its results converge. Collective.

    The results are the mean TAWSS, its 95th percentile and the mean pressure drop.

    Args:
        case: the case, from ``load_case``.
        folder: where the runs, ``accuracy.json`` and ``report.html`` go. The default is
            ``NAME-accuracy``, after the case file's name.
        tolerance: the largest relative error that counts as converged.
        max_cells: the most cells that a mesh may have. The default is four million, or as many as
            the memory holds.
        resume: whether to continue the study in the folder. The tolerance and the limit may change.
        overwrite: whether to replace the study in the folder.
        quiet: whether to print only warnings.
        comm: the ranks that run each level.

    Returns:
        The content of ``accuracy.json``. Its entry ``converged`` says whether the study did.

    Raises:
        InputError: if the input is bad, or the folder holds results that would be lost.
        SolveError: if a run fails. ``accuracy.json`` then has the levels before it.
    """
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance: expected a fraction between 0 and 1, not {tolerance}")
    if max_cells is not None and max_cells < 1:
        raise InputError(f"max_cells: expected a positive number, not {max_cells}")
    folder = Path(f"{case._source.stem}-accuracy" if folder is None else folder)
    console = Console(comm, quiet)
    study = _Study(case, folder, tolerance, max_cells, console)
    on_root(comm, lambda: study.open(resume, overwrite))
    try:
        while on_root(comm, study.plan_level):
            if run := on_root(comm, study.begin_level):
                level, own, started, earlier = run
                run_with(study.meshes, level, own, started, False, console, comm, earlier)
            on_root(comm, study.end_level)
    except SolveError as error:
        failure = f"The study did not converge, because a run failed: {error}"
        on_root(comm, lambda: study.conclude(failure))
        raise
    finally:
        study.close()
    return on_root(comm, study.conclude)


class _Study:
    """Plans the levels of a study and writes its files. Its methods are called on rank 0."""

    def __init__(
        self, case: Case, folder: Path, tolerance: float, max_cells: int | None, console: Console
    ) -> None:
        self.meshes = Meshes(case)
        self._case, self._folder, self._console = case, folder, console
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        self._max_cells = max_cells or min(_MOST_CELLS, memory // _BYTES_PER_CELL)
        self._accuracy = Accuracy([], tolerance)
        self._refinements: list[float] = []
        self._lock: Any = None

    def open(self, resume: bool, overwrite: bool) -> None:
        """Lock the folder, and plan the study or read the plan of the one to be resumed."""
        require_one_choice(resume, overwrite)
        self._identity = describe_case(self._case, exclude={"output", "solver"})
        stored = self._stored()
        if stored and not (resume or overwrite):
            raise earlier_results_error(self._folder, "study")
        if stored and resume:
            reason = f"Cannot resume {self._folder}, because the case has changed"
            refuse_changes(differences(stored["case"], self._identity), reason)
            self._plan = RefinementPlan(**stored["ladder"])
        if not (stored and resume and stored["levels"]):
            self._plan = RefinementPlan.of(self._case, self.meshes, self._max_cells)
        self._untried = self._plan.refinements()
        self._lock = layout.lock(self._folder)
        if stored and (overwrite or stored["ladder"] != asdict(self._plan)):
            for run in self._runs():
                shutil.rmtree(run)
            for name in ("report.html", "wall_errors.vtp"):
                (self._folder / name).unlink(missing_ok=True)
        if not (stored and resume and stored["levels"]):
            self._write("The study is not finished.")

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def plan_level(self) -> bool:
        """Make the mesh of the next level, and return whether there is one to run."""
        levels, finished = self._accuracy.levels, self._is_finished()
        if self._accuracy.converged and not finished:
            return False
        cells = levels[-1].results.summary["cells"] if levels else self._plan.cells
        last = self._refinements[-1] if levels else self._plan.first
        for refinement in self._untried:
            # A generated mesh may come out smaller than this projection, so a near miss is tried.
            expected = cells * (refinement / last) ** self._plan.dimension
            limit = self._max_cells * (1.2 if self._plan.generated else 1)
            if refinement > _LAST_REFINEMENT or (expected > limit and not finished):
                return False
            self._console.say(f"\n{self._next_folder().name}: refinement {refinement:.3g}")
            count = self.meshes.cell_count(refinement, self._next_folder())
            if count > self._max_cells and not finished:
                return False
            if not levels or count >= _LEAST_GROWTH * cells:
                self._refinements.append(refinement)
                return True
        return False

    def begin_level(self) -> tuple[Case, Path, bool, EarlierRun | None] | None:
        """Return the next level's case and folder, whether to resume it, and what it builds on.

        The result is None if that level has been run to its end before.
        """
        if self._is_finished():
            return None
        folder, earlier = self._next_folder(), self._previous_level()
        from_coarser = earlier is not None and earlier.time is not None
        settings = self._plan.settings(self._case, self._refinements[-1], from_coarser)
        started = any(folder.glob("**/summary.json"))
        return with_settings(self._case, settings), folder, started, earlier

    def _previous_level(self) -> EarlierRun | None:
        """Return the last finished level as the run that the next one starts from, if any."""
        if not self._accuracy.levels:
            return None
        coarser = self._accuracy.levels[-1].results
        outlets, time = coarser.summary["notes"]["outlets"], None
        states = last_outlet_states(coarser.folder) if self._plan.period else {}
        if self._plan.rigid and (self._plan.period or not coarser.summary["step"]):
            time = float(coarser.times[-1])
        return EarlierRun(coarser.folder, time, outlets, states)

    def end_level(self) -> None:
        """Measure the level that has just run, and tell how the errors stand."""
        level = Level.read(self._next_folder())
        self._accuracy = Accuracy([*self._accuracy.levels, level], self._accuracy.tolerance)
        self._write("The study is not finished.")
        for name, found in self._accuracy.quantities.items():
            error = "" if found["error"] is None else f" ± {found['error']:.1%}"
            self._console.say(f"  {(TITLES | WALL_TITLES)[name]}: {found['value']:.4g}{error}")

    def conclude(self, failure: str | None = None) -> dict[str, Any]:
        """Write the final ``accuracy.json`` and the reports, and return the former's content."""
        from postprocess.report.study import compose

        accuracy, message = self._accuracy, failure or self._outcome()
        record = self._write(message)
        if accuracy.wall is not None:
            accuracy.wall.save(self._folder / "wall_errors.vtp")
        if accuracy.levels and self._case.output.report:
            report_folder(accuracy.levels[-1].results.folder)
            page = compose(accuracy, message, self._case._source.stem)
            with as_output_error(self._folder / "report.html"):
                write_atomically(self._folder / "report.html", page)
            self._console.say(f"\nreport: {self._folder / 'report.html'}")
        self._console.say(f"errors: {self._folder / 'accuracy.json'}")
        return record

    def _outcome(self) -> str:
        accuracy, wanted = self._accuracy, f"{100 * self._accuracy.tolerance:g}%"
        if accuracy.converged:
            return f"The study converged: all three results are within {wanted}."
        cause = f"it needs {LEAST_MESHES} meshes, and only {len(accuracy.levels)} fit"
        if len(accuracy.levels) >= LEAST_MESHES:
            errors = {
                TITLES[n]: accuracy.quantities[n]["error"] for n in accuracy.beyond_tolerance()
            }
            listed = ", ".join(f"{title} {error:.1%}" for title, error in errors.items())
            cause = f"some errors are over {wanted} ({listed}), and no finer mesh fits"
        advice = "Raise --max-cells and --resume."
        if not self._plan.generated:
            advice += " Meshes made from the vessel's surface would grow more slowly in size."
        if any(found["cycle_error"] > accuracy.tolerance for found in accuracy.quantities.values()):
            advice = "The flow differs by more than that from cycle to cycle, on any mesh."
        limit = f"the limit of {self._max_cells:,} cells"
        return f"The study did not converge: {cause} within {limit}. {advice}"

    def _next_folder(self) -> Path:
        return self._folder / f"level-{len(self._accuracy.levels) + 1}"

    def _is_finished(self) -> bool:
        folder = self._next_folder()
        begun = (folder / "summary.json").exists()
        return begun and layout.read_summary(folder)["status"] == "completed"

    def _runs(self) -> list[Path]:
        return [path for path in self._folder.glob("level-*") if path.name[6:].isdecimal()]

    def _stored(self) -> dict[str, Any] | None:
        """Return the folder's ``accuracy.json``, and refuse a folder that holds something else."""
        path = self._folder / "accuracy.json"
        if not path.exists():
            layout.require_usable(self._folder)
            if self._runs() or (self._folder / "summary.json").exists():
                raise InputError(f"{self._folder} holds other results. Choose another folder.")
            return None
        try:
            stored = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is damaged or cannot be read: {error}") from None
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"{path} was not written by fsi-forms, and is left alone.")
        require_version(stored, FORMAT_VERSION, path)
        return stored

    def _write(self, message: str) -> dict[str, Any]:
        record = self._accuracy.record(message)
        record |= {"ladder": asdict(self._plan), "case": without_marks(self._identity)}
        with as_output_error(self._folder / "accuracy.json"):
            write_json(self._folder / "accuracy.json", record, durable=True)
        return record
