"""Ends all ranks. A signal's handler may call this while NumPy or PETSc is still being imported."""

import fcntl
import os
import stat
import sys
import termios
import time
from contextlib import suppress

from mpi4py import MPI

# The longest time, in seconds, that an aborting rank waits for the launcher to read its output.
_OUTPUT_TIMEOUT = 5.0


def abort(status: int) -> None:
    """End all ranks with the exit ``status``, once the launcher has read this rank's output.

    MPICH's launcher acts on an abort at once, and drops whatever is still in the ranks' pipes.
    """
    try:
        for stream in (sys.stdout, sys.stderr):
            # A stream may be closed, or in use by the code that a signal interrupted.
            with suppress(AttributeError, OSError, RuntimeError, ValueError):
                stream.flush()
        deadline = time.monotonic() + _OUTPUT_TIMEOUT
        while (_is_unread(1) or _is_unread(2)) and time.monotonic() < deadline:
            time.sleep(0.005)
    finally:
        MPI.COMM_WORLD.Abort(status)


def _is_unread(descriptor: int) -> bool:
    try:
        is_pipe = stat.S_ISFIFO(os.fstat(descriptor).st_mode)
        return is_pipe and any(fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))
    except OSError:
        return False
