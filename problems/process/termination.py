"""Ends a command at once on SIGTERM, with the shell's usual exit status for that signal."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from fsi_forms.aborting import abort


@contextmanager
def ending_on_sigterm() -> Iterator[None]:
    """Let SIGTERM end all ranks within the block, unless a time loop handles it for a while.

    Nothing is unwound, because other ranks may be in a collective call. Every file appears whole
    or not at all, so none is left damaged.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, _end)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL if previous is None else previous)


def _end(number: int, _: object) -> None:
    os.write(2, b"stopped by SIGTERM\n")
    # Slurm signals every rank itself, and would report an abort as SIGKILL.
    if MPI.COMM_WORLD.size > 1 and "SLURM_STEP_ID" not in os.environ:
        abort(128 + number)
    os._exit(128 + number)
