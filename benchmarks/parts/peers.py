"""Compares the presets ``fast`` and ``paper`` with each other, svMultiPhysics and Ambit."""

import shlex
from collections.abc import Iterator
from functools import partial
from statistics import mean

import pandas as pd

from benchmarks.agreement import against_peer, difference
from benchmarks.bench import RANKS, Bench, Settings, mean_step
from benchmarks.cases import Case
from benchmarks.parts.walls import COARSE_ARTERY
from benchmarks.peers import ambit as ambit_files
from benchmarks.peers import svmultiphysics
from benchmarks.peers.setup import read_setup
from benchmarks.processes import execute
from benchmarks.table import Row, at_least, reported
from problems.process.launcher import find_launcher

_AMBIT_STEPS = 10
_CONVERGED_STEPS = 3
_STIFF_STEPS = 15
# Our runs are short, so several are made before, between and after those of the other solver.
_PEER_RUNS, _RUNS_BETWEEN = 3, 4


def rigid(bench: Bench) -> Iterator[Row]:
    """Yield the speed and the agreement of the rigid case beside svMultiPhysics."""
    yield from _beside_svmultiphysics(bench, bench.cases.rigid(), RANKS, 40)


def compliant(bench: Bench) -> Iterator[Row]:
    """Yield the speed and the agreement of the compliant case beside svMultiPhysics."""
    for ranks in (1, RANKS):
        yield from _beside_svmultiphysics(bench, bench.cases.compliant(), ranks, 35)


def stiff_wall(bench: Bench) -> Iterator[Row]:
    """Yield the speed and the agreement of an artery with a stiff wall beside svMultiPhysics.

    The wall has no prestress, because each solver finds that in its own way.
    """
    case = bench.cases.artery("solid", COARSE_ARTERY, prestressed=False)
    label = f"{_label(case, RANKS)}, first {_STIFF_STEPS} steps"
    if bench.svmultiphysics is None:
        yield Row(f"{label}: faster than svMultiPhysics", "", "not measured: no `--svmultiphysics`")
        return
    bench.warm(case)
    runs = [bench.run(case, RANKS, steps=_STIFF_STEPS)]
    slow, peer = _run_svmultiphysics(bench, case, RANKS, svmultiphysics.STIFF, _STIFF_STEPS)
    runs.append(bench.run(case, RANKS, steps=_STIFF_STEPS))
    # The first step includes set-up, and is left out for both.
    first = bench.run(case, RANKS, steps=1).seconds_per_step
    steps = len(runs[0].history)
    fast = (mean_step(runs) * steps - first) / (steps - 1)
    detail = _times(fast, slow)
    yield at_least(f"{label}: faster than svMultiPhysics", slow / fast, 30, " times", detail)
    for quantity in ("flow", "pressure"):
        apart = difference(runs[0].history, peer, quantity, pooled=True)
        yield reported(f"and against its answer: {quantity}", apart, "%")


def paper(bench: Bench) -> Iterator[Row]:
    """Yield how much faster ``fast`` is than ``paper``.

    Only the first steps are run, in which ``fast`` has gained least from reusing its Jacobian.
    """
    rigid, compliant = bench.cases.rigid(), bench.cases.compliant()
    for case, ranks, steps in ((rigid, RANKS, 15), (compliant, 1, 5), (compliant, RANKS, 5)):
        runs = []
        for settings in ({}, {"solver.preset": "paper"}):
            bench.warm(case, settings)
            runs.append(bench.run(case, ranks, settings, steps=steps))
        fast, slow = (run.seconds_per_step for run in runs)
        label = f"{_label(case, ranks)}, first {len(runs[0].history)} steps: faster than `paper`"
        if case == rigid:
            yield at_least(label, slow / fast, 3, " times", _times(fast, slow))
        else:
            yield reported(label, slow / fast, " times", _times(fast, slow))


def ambit(bench: Bench) -> Iterator[Row]:
    """Yield the speed and the agreement of the rigid case beside Ambit."""
    case = bench.cases.rigid()
    if bench.ambit is None:
        yield Row("faster than Ambit", "", "not measured: no `--ambit`")
        return
    bench.warm(case)
    ours, folder = bench.run(case, RANKS, steps=_AMBIT_STEPS), bench.scratch("ambit")
    ambit_files.write_input(read_setup(case.path, bench.settings(case, _AMBIT_STEPS)), folder)
    execute([find_launcher(), "-n", RANKS, bench.ambit, "-P", ambit_files.DRIVER], folder)
    peer = pd.read_csv(folder / "history.csv")
    fast, slow = ours.seconds_per_step, peer["seconds"].mean()
    label = f"{_label(case, RANKS)}, first {len(peer)} steps"
    yield reported(f"{label}: faster than Ambit", slow / fast, " times", _times(fast, slow))
    yield from against_peer("and against its answer", ours.history, peer, compliant=False)


def _beside_svmultiphysics(bench: Bench, case: Case, ranks: int, target: float) -> Iterator[Row]:
    bench.warm(case)
    label, run = _label(case, ranks), partial(bench.run, case, ranks)
    (runs,) = bench.alternate(run, rounds=_RUNS_BETWEEN)
    if bench.svmultiphysics is None:
        note = "no `--svmultiphysics` to compare"
        yield reported(f"{label}: time per step", mean_step(runs), " s", note)
        return
    theirs = []
    for _ in range(1 if bench.cases.quick else _PEER_RUNS):
        seconds, peer = _run_svmultiphysics(bench, case, ranks)
        theirs.append(seconds)
        runs += bench.alternate(run, rounds=_RUNS_BETWEEN)[0]
    ours, fast, slow = runs[0], mean_step(runs), mean(theirs)
    detail = f"{_spread([run.seconds_per_step for run in runs])} a step against {_spread(theirs)}"
    yield at_least(f"{label}: faster than svMultiPhysics", slow / fast, target, " times", detail)
    walled = case == bench.cases.compliant()
    yield from against_peer("and against its answer", ours.history, peer, walled)
    converged = svmultiphysics.COMPLIANT_CONVERGED if walled else svmultiphysics.RIGID_CONVERGED
    slow, _ = _run_svmultiphysics(bench, case, ranks, converged, _CONVERGED_STEPS)
    label = f"and faster than its steps 2 to {_CONVERGED_STEPS} at a Newton tolerance of 1e-4"
    yield reported(label, slow / fast, " times", _times(fast, slow))


def _run_svmultiphysics(
    bench: Bench, case: Case, ranks: int, settings: Settings | None = None, steps: int | None = None
) -> tuple[float, pd.DataFrame]:
    """Run svMultiPhysics, and return its seconds per step and its history."""
    setup = read_setup(case.path, bench.settings(case, steps))
    folder = bench.scratch(f"svmultiphysics_{case.name}_{ranks}_{setup.steps}")
    svmultiphysics.write_input(setup, folder, settings)
    print(f"  svMultiPhysics is running; its log is {folder / 'log.txt'}", flush=True)
    launcher = [*shlex.split(bench.peer_launcher or ""), "-n", ranks]
    process = execute([*launcher, bench.svmultiphysics, "solver.xml"], folder)
    seconds = svmultiphysics.step_seconds(process.output).mean()
    return seconds, svmultiphysics.read_history(setup, folder)


def _label(case: Case, ranks: int) -> str:
    return f"`{case.name}`, {ranks} rank{'s' * (ranks > 1)}"


def _spread(seconds: list[float]) -> str:
    return f"{mean(seconds):.3g} s [{min(seconds):.3g} to {max(seconds):.3g}]"


def _times(fast: float, slow: float) -> str:
    return f"{fast:.3g} s a step against {slow:.3g} s"
