"""Runs the cases of a comparison, and writes its table and its report."""

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mpi4py import MPI

import postprocess
from fsi_forms import InputError, SolveError, on_root
from fsi_forms.errors import UntrustedResult
from fsi_forms.files import write_atomically
from postprocess.analysis.comparison import Compared, write_table
from postprocess.files import folder as layout
from postprocess.files.storage import as_output_error
from postprocess.recording.result_folder import ResultFolder
from postprocess.report import require_chart_kind
from postprocess.report.notebook import ReportFolder
from problems.case.comparing.checking import check_variants
from problems.case.comparing.folder import REPORT, TABLE, ComparisonFolder, Outcome, turn_at
from problems.case.comparing.plan import Planned, plan
from problems.case.comparing.sharing import CELLS_A_RANK, Task, in_groups
from problems.case.running.interruption import Stopped
from problems.case.running.progress import Console
from problems.case.running.run import Run
from problems.case.running.starting import Earlier
from problems.case.schema.case import Case

type Source = Case | str | os.PathLike[str]

_ENDED = Outcome("ended")


def compare_cases(
    sources: Source | Sequence[Source],
    folder: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    ranks_per_run: int | None = None,
    task: tuple[int, int | None] | None = None,
    curves: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Path:
    """Run cases with their variants and sweeps, and write comparison.csv and a report. Collective.

    Args:
        sources: a case from ``load_case``, or the folder of a finished run, or several of either.
        folder: the comparison's folder, in which each new run gets a result folder. The default is
            ``NAME-comparison`` for one case file, and otherwise ``comparison``.
        resume: whether to continue the comparison in the folder. Finished runs are kept.
        overwrite: whether to replace it.
        quiet: whether to print only warnings and failures.
        ranks_per_run: the ranks are divided into groups of this size, which run side by side. By
            default cases get all ranks in turn, and variants one for each 20,000 cells.
        task: the number of this task of a job array, from 0, and the number of tasks. It does its
            share of the runs, and always resumes. The last task to end writes the report.
        curves: ``"pdf"`` or ``"svg"``, to also write each chart to a file in the folder ``curves``.
        comm: the ranks that share the work.

    Returns:
        The comparison's folder. In a notebook it displays its report.

    Raises:
        InputError: before anything runs, if a variant is not valid or a folder holds results that
            would be lost. Also at the end, if runs were refused but none failed.
        SolveError: at the end, if a run failed or cannot be trusted. The others are in the table.
        KeyboardInterrupt: on SIGTERM or Ctrl-C, after a checkpoint.
    """
    listed = [sources] if isinstance(sources, Case | str | os.PathLike) else sources
    given = [source if isinstance(source, Case) else Path(source) for source in listed]
    if not given:
        raise InputError("there is nothing to compare")
    if task and overwrite:
        raise InputError("the tasks of a job array share their folder, so none may overwrite it")
    if curves is not None:
        require_chart_kind(curves)
    if folder is None:
        folder = "comparison"
        if len(given) == 1 and isinstance(given[0], Case):
            folder = f"{given[0].source.stem}-comparison"
    runs = on_root(comm, lambda: plan(given, Path(folder)))
    place = ComparisonFolder(folder, comm, resume=resume or bool(task), overwrite=overwrite)
    console = Console(comm, quiet)
    comparison = _Comparison(runs, place, overwrite, task and Task(*task), console, comm)
    try:
        comparison.check()
        comparison.run(ranks_per_run)
        comparison.conclude(curves)
    finally:
        place.release()
    return ReportFolder(place.path)


@dataclass
class _Comparison:
    """The steps of `compare_cases`. Each public method is collective."""

    runs: list[Planned]
    place: ComparisonFolder
    overwrite: bool
    task: Task | None
    console: Console
    comm: MPI.Comm
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    interruption: KeyboardInterrupt | None = None

    def __post_init__(self) -> None:
        new = [run for run in self.runs if run.case]
        share = self.task.share(new) if self.task else new
        due = set(share)
        for run in reversed(new):
            due.update(run.needs if run in due else ())
        self.bases = [run for run in new if run in due and not run.base]
        self.variants = [run for run in new if run in due and run.base]

    def check(self) -> None:
        """Refuse all that can be known to be wrong, and then take the folder."""
        if self.task:
            names = ", ".join(run.name for run in self.bases + self.variants) or "no run"
            self.console.say(f"this task of the job array is in charge of: {names}")
        else:
            for run in self.bases + self.variants:
                ResultFolder(run.folder, self.comm, **self._consent)
        new = on_root(self.comm, self._new_variants)
        for base in self.runs:
            if variants := [run for run in self.variants if run.root is base and run.name in new]:
                self.console.say(f"checking the variants of {base.name}")
                check_variants(base, variants, self.comm)
        if not self.task:
            self.place.begin()
            self.outcomes = {run.name: Outcome() for run in self.bases + self.variants}
        on_root(self.comm, self._record)

    def run(self, ranks_per_run: int | None) -> None:
        """Run the bases, and then their variants, each after the runs that it needs."""
        self._run_all(self.bases, ranks_per_run or self.comm.size)
        cells = on_root(self.comm, self._most_cells)
        suited = max(cells // CELLS_A_RANK, 1) if cells else self.comm.size
        for stage in sorted({run.stage for run in self.variants}):
            if not self.interruption:
                runs = [run for run in self.variants if run.stage == stage]
                self._run_all(runs, ranks_per_run or suited)

    def conclude(self, curves: str | None) -> None:
        """Write the table, the report and any ``curves``, and raise what has gone wrong."""
        faults = on_root(self.comm, lambda: self._write(curves))
        if self.interruption:
            raise self.interruption
        if faults:
            lines = [f"{name}: {outcome.message}" for name, outcome in faults.items()]
            refused = all(outcome.status == "refused" for outcome in faults.values())
            heading = f"{len(faults)} of {len(self.runs)} runs gave no result that can be trusted:"
            raise (InputError if refused else SolveError)("\n  ".join([heading, *lines]))

    @property
    def _consent(self) -> dict[str, Any]:
        return {"resume": self.place.resume, "overwrite": self.overwrite}

    def _new_variants(self) -> set[str]:
        begun = {run.name for run in self.variants if (run.folder / layout.SUMMARY).exists()}
        return {run.name for run in self.variants} - (begun if self.place.resume else set())

    def _most_cells(self) -> int:
        ended = [base for base in self.bases if self.outcomes.get(base.name) == _ENDED]
        return max((layout.read_summary(base.folder)["cells"] for base in ended), default=0)

    def _record(self) -> None:
        with turn_at(self.place.path / TABLE) if self.task else nullcontext():
            self.place.update(self.outcomes)

    def _run_all(self, runs: list[Planned], ranks_each: int) -> None:
        for outcomes, status in in_groups(self.comm, ranks_each, runs, self._run_in_turn):
            self.outcomes |= outcomes
            if status:
                self.interruption = Stopped(status - 128, "continue the comparison with --resume")
        on_root(self.comm, self._record)

    def _run_in_turn(
        self, runs: Sequence[Planned], group: MPI.Comm
    ) -> tuple[dict[str, Outcome], int]:
        """Return the outcome of each of the ``runs``, and the exit status of any interruption."""
        console = Console(group, self.console.quiet)
        # The steps of runs that go on side by side would be printed through each other.
        quiet = console.quiet or group.size < self.comm.size
        # An unforeseen error on one of several ranks must end the others, which would wait for it.
        survived = Exception if group.size == 1 else (InputError, SolveError, OSError)
        outcomes = {}
        for run in runs:
            console.say(f"=== {run.name}")
            try:
                outcomes[run.name] = self._run_one(run, group, quiet)
            except KeyboardInterrupt as stop:
                return outcomes | {run.name: Outcome("stopped")}, getattr(stop, "status", 130)
            except survived as error:
                status = "refused" if isinstance(error, InputError) else "failed"
                outcomes[run.name] = Outcome(status, str(error) or repr(error))
                if group.rank == 0:
                    print(f"{run.name} has failed: {error}", file=sys.stderr, flush=True)
            gc.collect()
        return outcomes, 0

    def _run_one(self, run: Planned, group: MPI.Comm, quiet: bool) -> Outcome:
        for needed in run.needs:
            if (outcome := self.outcomes[needed.name]) != _ENDED:
                return Outcome(outcome.status, f"it needs the result of {needed.name}")
        case = on_root(group, run.final_case)
        earlier = Earlier(same_meshes=run.meshes_of.folder if run.meshes_of else None)
        with ExitStack() as stack:
            if self.task:
                # Whichever task comes first does a run that several need, and the others wait.
                on_root(group, lambda: stack.enter_context(turn_at(run.folder)))
            if on_root(group, lambda: _linked(run)):
                return _ENDED
            resume = self.place.resume and on_root(group, run.folder.exists)
            finished = resume and on_root(group, lambda: _is_finished(run.folder, case))
            manner: dict[str, Any] = self._consent | {"resume": resume, "quiet": quiet or finished}
            with Run(case, run.folder, comm=group, earlier=earlier, **manner) as running:
                if finished:
                    # This refuses a result that is not of the case as it is now.
                    running.prepare()
                    return _ENDED
                running.advance()
                on_root(group, lambda: _share_centrelines(run))
                with suppress(UntrustedResult):
                    running.report()
        return _ENDED

    def _write(self, curves: str | None) -> dict[str, Outcome]:
        """Write the table and the report, and return the faults of the runs that were due here."""
        from postprocess.report.comparison import write_comparison

        path = self.place.path
        with turn_at(path / TABLE) if self.task else nullcontext():
            outcomes = self.place.update(self.outcomes)
            compared = _compared(self.runs, outcomes)
            write_table(path / TABLE, compared)
            self.console.say(f"table: {path / TABLE}")
            due = [outcomes.get(run.name, Outcome()).status for run in self.runs if run.case]
            if left := sum(status in ("waiting", "stopped") for status in due):
                self.console.say(f"the report follows when {left} more of the runs have ended")
            else:
                write_comparison(path / REPORT, compared, curves)
                self.console.say(f"report: {path / REPORT}")
        return {
            run.name: Outcome(run.status, run.message)
            for run in compared
            if run.status != "completed" and (run.name in self.outcomes or not self.task)
        }


def _linked(run: Planned) -> bool:
    """Link the folder of a ``run`` to that of any run that it repeats, and return whether so."""
    folder = run.folder
    target = Path(run.repeats.name) if run.repeats else None
    with as_output_error(folder):
        # A link to a neighbour is from a sweep that repeated that run when it was made.
        if run.swept and folder.is_symlink() and len(folder.readlink().parts) == 1:
            if folder.readlink() == target:
                return True
            folder.unlink()
        if target is None or folder.exists():
            return False
        folder.symlink_to(target, target_is_directory=True)
    return True


def _share_centrelines(run: Planned) -> None:
    """Give a ``run`` the centrelines of an earlier one of the same geometry, if that has any."""
    earlier = run.meshes_of or run.root
    if run.base and earlier.case and run.case and run.case.mesh == earlier.case.mesh:
        source = earlier.folder / layout.CENTRELINES
        if source.exists():
            with as_output_error(run.folder):
                write_atomically(run.folder / source.name, source.read_bytes())


def _is_finished(folder: Path, case: Case) -> bool:
    """Return whether a ``folder`` holds all that a run of a ``case`` writes, up to the same end."""
    if not (folder / layout.SUMMARY).exists():
        return False
    summary = layout.read_summary(folder)
    stored = (summary["case"] or {}).get("time", {})
    ends = "end", "cycles", "cycle_tolerance"
    return (
        summary["status"] in ("completed", "untrusted")
        and "clinical" in summary
        and all(stored.get(key) == getattr(case.time, key) for key in ends)
        and (not case.output.report or (folder / REPORT).exists())
    )


def _compared(runs: Sequence[Planned], outcomes: dict[str, Outcome]) -> list[Compared]:
    """Return the ``runs`` with their results. Each refers to its base, or else to the first."""
    found: dict[str, Compared] = {}
    for run in runs:
        status, message = outcomes.get(run.name, Outcome()) if run.case else _ENDED
        results = None
        if status == _ENDED.status:
            try:
                results = postprocess.open_results(run.folder)
                status = results.summary["status"]
                message = results.summary["message"]
            except InputError as error:
                status = "refused"
                message = str(error)
        if results and status not in ("completed", "untrusted"):
            results = None
            message = message or f"the run in {run.folder} has not reached its end"
        reference = found[run.base.name] if run.base else next(iter(found.values()), None)
        found[run.name] = Compared(
            run.name, run.folder, status, results, reference, run.swept, message
        )
    return list(found.values())
