"""Errors, work and sums that concern all ranks."""

import sys
from collections.abc import Callable
from types import TracebackType

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike


def end_all_ranks_on_error() -> None:
    """Make an uncaught exception abort the job, whose other ranks would wait for ever."""
    if MPI.COMM_WORLD.size == 1:
        return
    report = sys.excepthook

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            report(kind, error, trace)
            sys.stdout.flush()
            sys.stderr.flush()
        finally:
            MPI.COMM_WORLD.Abort(1)

    sys.excepthook = abort


def on_root[T](comm: MPI.Comm, function: Callable[[], T]) -> T:
    """Call ``function`` on rank 0; return its result, or raise its exception, on every rank."""
    if comm.size == 1:
        return function()
    if comm.rank != 0:
        result, error = comm.bcast(None)
        if error is not None:
            raise error
        return result
    try:
        result = function()
    except Exception as error:
        comm.bcast((None, _portable(error)))
        raise
    comm.bcast((result, None))
    return result


def total(comm: MPI.Comm, values: ArrayLike) -> np.ndarray:
    """The sum over all ranks, in one collective; mpi4py's ``allreduce`` takes several."""
    sums = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def _portable(error: Exception) -> Exception:
    """The exception itself if it survives the journey to another rank, else its text."""
    try:
        MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
