"""Measures the limits that hardware sets: memory bandwidth, and communication between ranks."""

import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.agreement import against_own
from benchmarks.bench import RANKS, Bench
from benchmarks.cases import Case
from benchmarks.counting import build_counter
from benchmarks.parts.size import LARGE, MILLION
from benchmarks.processes import execute
from benchmarks.table import Row, at_least, at_most, reported
from problems.process.launcher import find_launcher

_MANY_RANKS, _BALANCED_RANKS, _STEPS = 16, 8, 12
# A stored entry is read for every two operations. Indices and vectors are left out.
_BYTES_A_FLOP = {"BlockMult": 2, "BlockSolve16": 1}
# These are the assumptions of the projection, which docs/evidence/scaling.md explains.
_PROJECTED_RANKS, _NEIGHBOURS, _LATENCY = 1000, 15, 5e-6


def bandwidth(bench: Bench) -> Iterator[Row]:
    """Yield the memory bandwidth, and the share of it that the Krylov solver reaches."""
    ranks, _ = _instrumented(bench, bench.cases.rigid(), RANKS, 20, "bandwidth")
    triad = ranks[0]["triad"]
    yield reported(f"memory bandwidth of a triad on {RANKS} ranks", triad / 1e9, " GB/s")
    for label, work, clock in (
        ("products with matrices", ["BlockMult"], "BlockMult"),
        ("triangular solves", ["BlockSolve16"], "BlockSolve16"),
        ("the whole Krylov loop", ["BlockMult", "BlockSolve16"], "KSPSolve"),
    ):
        moved = sum(_BYTES_A_FLOP[event] * rank[event]["flops"] for rank in ranks for event in work)
        rate = moved / max(rank[clock]["seconds"] for rank in ranks)
        row, share, detail = f"share of it in {label}", 100 * rate / triad, f"{rate / 1e9:.1f} GB/s"
        if clock == "KSPSolve":
            yield at_least(row, share, 50, "%", detail)
        else:
            yield reported(row, share, "%", detail)


def cluster(bench: Bench) -> Iterator[Row]:
    """Yield the MPI calls on 16 ranks, and a projection to 1,000."""
    case = bench.cases.carotid(MILLION)
    bench.warm(bench.cases.rigid())
    few = bench.run(case, RANKS, steps=_STEPS)
    ranks, history = _instrumented(bench, case, _MANY_RANKS, _STEPS, "counts")
    label = (
        f"{few.summary['cells']:,} cells, {len(history)} steps: {_MANY_RANKS} ranks against {RANKS}"
    )
    yield against_own(label, history, few.history, compliant=False)
    iterations = history["gmres"].sum() / history["newton"].sum()
    detail = f"{few.gmres_per_newton:.1f} on {RANKS}"
    yield reported("GMRES per Newton step", iterations, "", detail)
    # The first step is left out, because it includes the set-up.
    calls = np.diff([rank["counts"] for rank in ranks], axis=1).mean(axis=0)
    steps = history.iloc[1:]
    each_step, each_iteration = calls.mean(axis=0), calls_per_iteration(calls, steps)
    labels = (
        "reductions and other collectives",
        "neighbourhood exchanges",
        "point-to-point messages",
    )
    yield at_most("collectives in a GMRES iteration", round(each_iteration[0], 1), 4)
    for label, per_iteration, per_step in zip(labels, each_iteration, each_step, strict=True):
        measured = f"{per_iteration:.1f} a GMRES iteration, {per_step:.0f} a step"
        yield Row(f"{label}, mean of the ranks", "", measured.replace("-0.0", "0.0"))
    work = few.seconds_per_step * RANKS / few.summary["cells"]
    yield reported(f"work on {RANKS} ranks", 1e6 * work, " µs a cell and step")
    waiting = waiting_time(*each_step)
    for cells in (10_000_000, 50_000_000):
        busy = work * cells / _PROJECTED_RANKS
        label = f"**projected**, not measured: {cells:,} cells on {_PROJECTED_RANKS:,} ranks"
        detail = f"{waiting / (busy + waiting):.0%} of it communication"
        yield reported(label, busy + waiting, " s a step at best", detail)


def balance(bench: Bench) -> Iterator[Row]:
    """Yield the largest rank's peak memory over the mean, on a first run and on a later one."""
    case = bench.cases.carotid(LARGE)
    for run in ("the first run, which converts the mesh", "a later run"):
        ranks, _ = _instrumented(bench, case, _BALANCED_RANKS, 2, "memory")
        peaks = np.array([rank["peak_memory"] for rank in ranks]) / 1e9
        label = f"2 million cells on {len(ranks)} ranks, {run}: largest peak memory over the mean"
        detail = f"{peaks.max():.2f} GB and {peaks.mean():.2f} GB"
        yield at_most(label, peaks.max() / peaks.mean(), 1.3, " times", detail)


def calls_per_iteration(calls: np.ndarray, steps: pd.DataFrame) -> np.ndarray:
    """Fit each step's calls as ``a + b Newton + c Jacobians + d GMRES``, and return ``d``.

    The result is NaN if the ``steps`` vary too little to separate ``d`` from the other terms.
    """
    others = np.column_stack([np.ones(len(steps)), steps["newton"], steps["jacobians"]])
    design = np.column_stack([others, steps["gmres"]])
    if np.linalg.matrix_rank(design) == np.linalg.matrix_rank(others):
        return np.full(calls.shape[1], math.nan)
    return np.linalg.lstsq(design, calls)[0][-1]


def waiting_time(collectives: float, exchanges: float, messages: float) -> float:
    """Return the projected seconds that a rank spends on these numbers of MPI calls.

    A collective goes up and down a binary tree, and nothing overlaps with computation. Messages
    grow with the number of a rank's neighbours, which is taken as five in the counted run.
    """
    depth = math.ceil(math.log2(_PROJECTED_RANKS))
    return _LATENCY * (2 * depth * collectives + _NEIGHBOURS * (exchanges + messages / 5))


def _instrumented(
    bench: Bench, case: Case, ranks: int, steps: int, instrument: str
) -> tuple[list[dict[str, Any]], pd.DataFrame]:
    folder = bench.scratch(instrument)
    bench.warm(bench.cases.rigid())
    preload = [f"LD_PRELOAD={build_counter(folder)}"] if instrument == "counts" else []
    words: list[object] = [find_launcher(), "-n", ranks, "env", *preload, sys.executable]
    words += ["-m", "benchmarks.instrumented", case.path, json.dumps(bench.settings(case, steps))]
    environment = {"PYTHONPATH": str(Path(__file__).parents[2])}
    if ranks > RANKS:
        environment["MPIR_CVAR_ENABLE_HEAVY_YIELD"] = "1"
    execute([*words, instrument], folder, environment)
    found = json.loads((folder / "instruments.json").read_text())
    return found, pd.read_csv(folder / "results" / "history.csv")
