"""Runs a case while it counts MPI calls, or measures its memory or the bandwidth of its kernels.

    mpiexec -n N python -m benchmarks.instrumented CASE SETTINGS counts|bandwidth|memory

It writes ``results/`` and ``instruments.json`` to the working folder.
"""

import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from benchmarks.counting import read_counts
from postprocess import Recorder
from problems.case import load_case
from problems.case.building.problem import build_problem

_EVENTS = ("BlockMult", "BlockSolve16", "KSPSolve")


def triad_bandwidth(comm: MPI.Comm, entries: int = 40_000_000) -> float:
    """Return the bytes per second of ``w = a x + y`` on all ranks: STREAM's best of five."""
    w, x, y = vectors = [PETSc.Vec().createMPI(entries, comm=comm) for _ in range(3)]
    for vector in vectors:
        vector.set(1.0)
    seconds = []
    for _ in range(5):
        comm.Barrier()
        started = time.perf_counter()
        w.waxpy(3.0, x, y)
        seconds.append(comm.allreduce(time.perf_counter() - started, MPI.MAX))
    for vector in vectors:
        vector.destroy()
    return 24 * entries / min(seconds)


def main(case_file: str, settings: str, instrument: str) -> None:
    comm = MPI.COMM_WORLD
    problem = build_problem(load_case(case_file, json.loads(settings)), comm)
    found: dict[str, Any] = {"counts": []}
    counter = [lambda *_: found["counts"].append(read_counts().tolist())] * (instrument == "counts")
    with (
        problem.simulation(problem.model, problem.step) as simulation,
        Recorder(simulation, "results", fields_every=0) as recorder,
    ):
        PETSc.Log.begin()
        recorder.run(problem.end, *counter)
    for name in _EVENTS:
        event = PETSc.Log.Event(name).getPerfInfo()
        found[name] = {"seconds": event["time"], "flops": event["flops"]}
    found["peak_memory"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    if instrument == "bandwidth":
        found["triad"] = triad_bandwidth(comm)
    if everyone := comm.gather(found):
        Path("instruments.json").write_text(json.dumps(everyone))


if __name__ == "__main__":
    main(*sys.argv[1:])
