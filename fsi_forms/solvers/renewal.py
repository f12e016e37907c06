"""When Newton's method gets a new Jacobian, and when its preconditioner gets stronger or weaker."""

import math
from collections import Counter
from dataclasses import replace

from fsi_forms.solvers.plan import Plan

#: An iteration is slow if it leaves more than this fraction of the residual.
SLOW_CONTRACTION = 0.8
# A Jacobian is replaced once it has caused this many extra iterations, which cost about as much as
# a new one.
_REBUILD_COST = 4
# An iteration with a new Jacobian is taken to leave this fraction of the residual.
_FRESH_CONTRACTION = 0.05
# If Jacobians last for this many steps, one that is evaluated a little ahead in time is nearer to
# most of the solutions for which it will be used.
_STEPS_TO_LOOK_AHEAD = 3
# Difficult steps come in runs. So once a Jacobian has been of no use in the very next solve, so
# many more start with a new one.
_RENEWING_SOLVES = 5

# The sweep gets more fill once so many Newton iterations have taken so many of GMRES on average.
_WATCHED_ITERATIONS = 50
_SLOW_GMRES = 10
# A strengthened preconditioner is dearer, so the usual one is tried again after so many solves.
# Each time that it fails again, the wait doubles.
_STRENGTHENED_SOLVES = 10


class JacobianAge:
    """Decides when the present Jacobian is replaced.

    Attributes:
        outdated: Whether the next iteration is to build a new one.
        drifted: Whether that one will differ only a little from the present one.
    """

    def __init__(self) -> None:
        self.outdated = True
        self.drifted = False
        self._solves = 0
        self._extra_iterations = 0.0
        self._renewing_left = 0

    @property
    def has_lasted(self) -> bool:
        """Whether the Jacobian has served so long that the next is best evaluated ahead in time."""
        return self.drifted and self._solves >= _STEPS_TO_LOOK_AHEAD

    @property
    def is_worn_out(self) -> bool:
        """Whether the iterations that its age has caused have cost as much as a new one."""
        return self._extra_iterations >= _REBUILD_COST

    def outdate(self) -> None:
        """Ask for a new Jacobian, because the system has changed much."""
        self.outdated = True
        self.drifted = False

    def begin_solve(self) -> None:
        self._solves += 1
        self.outdated |= self._renewing_left > 0
        self._renewing_left -= 1

    def count_iteration(self, contraction: float, is_first: bool) -> None:
        """Note an iteration's ``contraction``, and whether it ``is_first`` of its solve."""
        if contraction > _FRESH_CONTRACTION:
            self._extra_iterations += 1 - math.log(contraction) / math.log(_FRESH_CONTRACTION)
        if is_first and self._solves == 1 and contraction > SLOW_CONTRACTION:
            self._renewing_left = _RENEWING_SOLVES

    def renew(self) -> None:
        """Note that a new Jacobian has been built."""
        self.outdated = False
        self.drifted = True
        self._solves = 0
        self._extra_iterations = 0.0


class PreconditionerChoice:
    """Decides on the preconditioner's strength, starting from that of a ``plan``.

    Attributes:
        plan: The plan that holds now.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self._usual = plan
        self._watched_from: Counter[str] = Counter()
        self._strengthened_solves = _STRENGTHENED_SOLVES
        self._strengthened_left = 0

    def strengthen(self, unknowns: int) -> bool:
        """Turn to a stronger plan for so many ``unknowns``, and return whether there is one."""
        stronger = self.plan.strengthened(unknowns)
        if stronger is None:
            return False
        self.plan = stronger
        self._strengthened_left = self._strengthened_solves
        return True

    def review(self, counts: Counter[str]) -> bool:
        """Choose the plan of the next solve by Newton's ``counts``. Return whether it is new."""
        before = self.plan
        self._weaken_if_due()
        self._fill_if_slow(counts)
        return self.plan is not before

    def _weaken_if_due(self) -> None:
        self._strengthened_left -= 1
        if self.plan is self._usual or self._strengthened_left >= 0:
            return
        self._strengthened_solves *= 2
        # A coarse level that had to be given up is gone.
        self._usual = replace(self._usual, coarse=self.plan.coarse)
        self.plan = self._usual

    def _fill_if_slow(self, counts: Counter[str]) -> None:
        recent = counts - self._watched_from
        if recent["newton"] < _WATCHED_ITERATIONS:
            return
        self._watched_from = counts.copy()
        if recent["gmres"] > _SLOW_GMRES * recent["newton"] and (filled := self.plan.filled()):
            self._usual = filled
            self.plan = filled
