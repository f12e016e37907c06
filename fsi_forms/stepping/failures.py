"""The error of a time step that fails, and the handling of Ctrl-C during a step."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fsi_forms.models.model import Model


class StepFailed(Exception):
    """A step has no acceptable solution. ``place`` is where in the mesh the trouble is.

    ``part`` is ``"wall"`` or ``"lumen"`` if the trouble is known to lie in that part's cells.
    """

    def __init__(
        self, cause: str, place: np.ndarray, start: float, end: float, part: str | None = None
    ) -> None:
        super().__init__(cause)
        self.place = place
        self.start = start
        self.end = end
        self.part = part


def explain(failure: StepFailed, model: Model) -> str:
    """Return the message for a ``failure``: when, why and where it happened, and what to try."""
    place = ", ".join(f"{x:.4g}" for x in failure.place)
    when = f"the step from t = {failure.start:.6g} to {failure.end:.6g} failed"
    advice = "a shorter time step, a finer or better-shaped mesh there"
    if failure.start == failure.end:
        when = "no steady state was found"
        advice = "time steps, as a fast jet may have none"
    if model.solid:
        advice += ", a stiffer, supported or prestressed wall"
        if failure.part == "wall":
            advice += ", a law that stiffens, such as 'demiray'"
        else:
            advice += ", mesh_motion 'incremental'"
    return (
        f"{when}: {failure}, worst near ({place}). "
        f"Try {advice}, and check the units of the flow, the mesh and the materials."
    )


@contextmanager
def interrupt_deferred() -> Iterator[None]:
    """Hold back a first Ctrl-C until PETSc has returned: an exception would leave it locked."""
    usual = signal.default_int_handler
    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: signal.signal(signal.SIGINT, usual))
    try:
        yield
    finally:
        interrupted = signal.signal(signal.SIGINT, usual) is usual
    if interrupted:
        raise KeyboardInterrupt
