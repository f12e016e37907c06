"""Checking and running a case in one call, as the commands do."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

from fsi_forms import on_root
from postprocess.report.notebook import ReportFolder
from problems.case.building import description
from problems.case.building.meshes import Meshes
from problems.case.building.plausibility import check_plausibility
from problems.case.running import calibration
from problems.case.running.coarse_levels import has_ladder
from problems.case.running.progress import Console
from problems.case.running.ranks import run_on_ranks
from problems.case.running.run import Run
from problems.case.schema.case import Case


def check_case(case: Case, *, ranks: int | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
    """Read all that a case needs, and print how it is understood. Collective.

    A surface is meshed, but only coarsely if the run will adapt its mesh. Nothing is compiled or
    written.

    Args:
        case: the case, from ``load_case``.
        ranks: the number of ranks for which memory is estimated. The default is that of ``comm``.
        comm: the ranks that take part in the check.

    Raises:
        InputError: if the case, its mesh or a waveform is not valid.
    """
    meshes = Meshes(case)
    climbs = on_root(comm, lambda: has_ladder(case, meshes))
    cells = on_root(comm, meshes.expected_cells) if climbs else None
    problem = meshes.distributed_outline(comm) if cells else meshes.problem(case, comm)
    growth = cells and cells / problem.model.cells
    check_plausibility(problem)
    lumped = calibration.uncalibrated(problem)
    conditions = problem.model.boundaries | dict(lumped.conditions if lumped else {})
    console = Console(comm)
    if cells:
        on_root(comm, lambda: _show_anatomy(meshes, console))
    elif meshes.latest and meshes.latest.report:
        console.say(str(meshes.latest.report), "")
    console.say(*description.describe(problem, growth))
    console.say(*description.describe_faces(problem, conditions))
    if climbs:
        console.say("the run adapts its mesh and its step to the flow, so these two are estimates")
    if problem.target:
        console.say("these Windkessels are estimates; the run corrects them for the vessel itself")
    memory = description.memory_needed(problem, ranks or comm.size, growth or 1)
    disk = description.disk_needed(problem, growth or 1)
    sizes = map(description.size_text, (memory, disk))
    console.say("needs about {} of memory and {} of disk".format(*sizes), "the case is valid")


def _show_anatomy(meshes: Meshes, console: Console) -> None:
    if report := meshes.coarse.report:
        console.say(report.anatomy(), "")


def run_case(
    case: Case,
    folder: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
    ranks: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Path:
    """Run a case, and write its results and its report. Collective.

    This takes all the steps of a `Run`.

    Args:
        case: the case, from ``load_case``.
        folder: the result folder. The default is ``NAME-results``, after the case file's name.
        resume: whether to continue the run in the folder from its last checkpoint.
        overwrite: whether to replace the run in the folder.
        quiet: whether to print only warnings.
        ranks: the number of new ranks to start for the run, from a notebook or a plain script.
        comm: the ranks that share the run.

    Returns:
        The result folder, for ``postprocess.open_results``. In a notebook it displays its report.

    Raises:
        InputError: if the input is bad, or if the folder holds a run and neither ``resume`` nor
            ``overwrite`` is given. The folder's results are then as they were.
        SolveError: if a step fails, after a checkpoint; or if the run fails a check of its own
            answer, after its report.
        KeyboardInterrupt: on SIGTERM or Ctrl-C, also after a checkpoint.
    """
    manner: dict[str, Any] = {"resume": resume, "overwrite": overwrite, "quiet": quiet}
    if ranks is not None and ranks != comm.size:
        return run_on_ranks(ranks, run_case, case, folder, **manner)
    with Run(case, folder, comm=comm, **manner) as run:
        return ReportFolder(run.report().folder)
