"""Ends a command with one message and one exit status, on any number of ranks."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from fsi_forms.aborting import abort
from problems.process.termination import ending_on_sigterm

# A rank with an error waits this long for the other ranks to meet the error too.
_WAIT_FOR_ALL_SECONDS = 4.0
# It then gives the rank that reports the error this long to end the job, before it does so itself.
_WAIT_FOR_REPORTER_SECONDS = 30.0


def exit_status_of(command: Callable[[], int]) -> int:
    """Call a ``command`` on every rank, and return its exit status, or that of its error.

    An error is printed once. Its status is 2 for bad input, 128 plus the number of a signal, and 1
    for anything else.
    """
    comm = MPI.COMM_WORLD.Dup()
    try:
        with warnings.catch_warnings(), ending_on_sigterm():
            warnings.showwarning = _show_warning
            return command()
    except KeyboardInterrupt as stop:
        return _end_all(comm, str(stop) or "interrupted", getattr(stop, "status", 130))
    except Exception as error:
        return _end_all(comm, *_explain(error))
    finally:
        comm.Free()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    if MPI.COMM_WORLD.rank == 0:
        print(f"warning: {message}", file=sys.stderr, flush=True)


def _explain(error: Exception) -> tuple[str, int]:
    """Return the message and the exit status for an ``error``. Only a bug gets a traceback."""
    # A name from the package itself would start PETSc, which waits for all ranks.
    from fsi_forms.errors import InputError, SolveError

    if isinstance(error, InputError):
        return f"error: {error}", 2
    if isinstance(error, SolveError | OSError):
        return f"error: {error}", 1
    if isinstance(error, MemoryError):
        return "error: out of memory; `fsi-forms check` estimates what a case needs", 1
    return "".join(traceback.format_exception(error)).rstrip(), 1


def _end_all(comm: MPI.Comm, message: str, status: int) -> int:
    """Print one message and end every rank, whether all of them failed or only some."""
    arrival = comm.Ibarrier()
    deadline = time.monotonic() + _WAIT_FOR_ALL_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            if not _is_reporter(comm):
                time.sleep(_WAIT_FOR_REPORTER_SECONDS)
            print(f"{message} (on rank {comm.rank})", file=sys.stderr, flush=True)
            abort(status)
        time.sleep(0.005)
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    return status


def _is_reporter(comm: MPI.Comm) -> bool:
    """Return whether this failed rank reports: the first to claim it, or the lowest of several."""
    if _has_claim(comm, MPI.ANY_SOURCE):
        return False
    claims = [comm.Isend(b"", rank) for rank in range(comm.size) if rank != comm.rank]
    for _ in range(30):
        MPI.Request.Testall(claims)
        time.sleep(0.01)
    return not any(_has_claim(comm, rank) for rank in range(comm.rank))


def _has_claim(comm: MPI.Comm, source: int) -> bool:
    # A probe may take in a message that has arrived, and report it only the next time.
    return comm.Iprobe(source) or comm.Iprobe(source)
