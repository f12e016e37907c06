"""A progress bar with the time left; off a terminal, a plain line now and then."""

import os
import sys
import time
from typing import Any

from mpi4py import MPI
from tqdm import tqdm

from fsi_forms import Simulation, StepReport
from problems.case.launcher import ON_TERMINAL

_SECONDS_BETWEEN_LINES = 10.0


def _in_notebook() -> bool:
    """Whether a Jupyter kernel runs this process; a script may import one and start none."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Console:
    """Prints on rank 0, unless asked to be quiet."""

    def __init__(self, comm: MPI.Comm, quiet: bool = False) -> None:
        self.speaks = comm.rank == 0 and not quiet

    def say(self, *lines: str) -> None:
        if self.speaks and lines:
            print(*lines, sep="\n", flush=True)


class Progress:
    """An observer of the time loop, and the context within which its bar is shown."""

    def __init__(self, console: Console, label: str, done: int, total: int) -> None:
        self._console, self._label, self._total = console, label, total
        self._first = self._done = done
        self._started, self._printed = time.monotonic(), -float("inf")
        self._bar: tqdm[Any] | None = None
        columns = os.environ.get(ON_TERMINAL)
        if console.speaks and (columns or sys.stderr.isatty() or _in_notebook()):
            self._bar = tqdm(
                desc=label,
                initial=done,
                total=total,
                ncols=int(columns) - 1 if columns else None,
                smoothing=0.1,
                bar_format="{l_bar}{bar}| {n_fmt}/{total_fmt}, {remaining} left{postfix}",
            )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def __call__(self, simulation: Simulation, report: StepReport) -> None:
        self._done += 1
        state = f"t = {report.time:.5g} s, {report.newton} Newton, {report.gmres} GMRES"
        now = time.monotonic()
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        elif now - self._printed >= _SECONDS_BETWEEN_LINES or self._done == self._total:
            self._printed = now
            left = (now - self._started) / (self._done - self._first) * (self._total - self._done)
            place = f"{self._label} {self._done}/{self._total}"
            self._console.say(f"{place}: {state}, {tqdm.format_interval(max(left, 0))} left")
