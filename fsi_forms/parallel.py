"""The set-up of an MPI process, and the errors, tasks and sums that involve all ranks."""

import functools
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from types import TracebackType

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fsi_forms.aborting import abort
from fsi_forms.installation import check_installation


@functools.cache
def prepare_process() -> None:
    """Set up this process for a parallel run. Only the first call has an effect.

    It limits BLAS to one thread unless ``OPENBLAS_NUM_THREADS`` is set, makes an uncaught exception
    end all ranks, starts PETSc, keeps ``nohup`` and the handling of SIGTERM in force, and checks
    the installation.
    """
    # Ranks are the only parallelism, and the threads of BLAS would compete with them for the cores.
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        # The variable limits the libraries that are loaded later, and the call limits those that
        # are already loaded.
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        threadpool_limits(1, user_api="blas")
    # With several threads, Scotch's partitions would differ from run to run.
    os.environ["SCOTCH_PTHREAD_NUMBER"] = "1"
    end_all_ranks_on_error()
    # PETSc catches signals when it starts, so it must start before they are restored.
    import_module("petsc4py.PETSc")
    respect_nohup()
    # PETSc would report SIGTERM, or a pipe that its reader has closed, as a crash.
    for number in (signal.SIGTERM, signal.SIGPIPE):
        if (handler := signal.getsignal(number)) is not None:
            with suppress(ValueError):
                signal.signal(number, handler)
    check_installation()


def end_all_ranks_on_error() -> None:
    """Make an uncaught exception abort the job, since the other ranks would wait for ever."""
    if MPI.COMM_WORLD.size == 1:
        return
    report = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        try:
            report(kind, error, trace)
        finally:
            abort(1)

    sys.excepthook = hook


def respect_nohup() -> None:
    """Ignore SIGHUP again if the process started that way, as MPI and PETSc install handlers."""
    # getsignal reports what Python found when it started, and not the handlers that C libraries
    # have installed since. Setting a handler raises ValueError outside the main thread.
    if signal.getsignal(signal.SIGHUP) is signal.SIG_IGN:
        with suppress(ValueError):
            signal.signal(signal.SIGHUP, signal.SIG_IGN)


def on_root[T](comm: MPI.Comm, function: Callable[[], T]) -> T:
    """Call a function on rank 0 alone, and give its outcome to every rank.

    Use it for work such as reading or writing a file, where an error on one rank would leave the
    others waiting. All ranks must call it.

    Args:
        comm: The MPI communicator.
        function: A function without arguments, whose result can be pickled.

    Returns:
        The function's result, on every rank.

    Raises:
        Exception: Whatever the function raised, on every rank. If that cannot be pickled, the other
            ranks raise a ``RuntimeError`` with its text.
    """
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


def on_ranks(comm: MPI.Comm, function: Callable[[], object], chosen: bool = True) -> None:
    """Call ``function`` on the ranks where ``chosen`` is true, and raise any error on all ranks."""
    failure = None
    try:
        if chosen:
            function()
    except Exception as error:
        failure = error
    errors = comm.allgather(failure and _portable(failure))
    if first := failure or next(filter(None, errors), None):
        raise first


def total(comm: MPI.Comm, values: ArrayLike) -> np.ndarray:
    """Return the sum of ``values`` over all ranks, as an array of floats.

    This takes one collective call, where mpi4py's ``allreduce`` of Python objects takes several.
    """
    sums = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, sums)
    return sums


def _portable(error: Exception) -> Exception:
    """Return ``error`` if it can be pickled for another rank, or else an error with its text."""
    try:
        MPI.pickle.loads(MPI.pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
