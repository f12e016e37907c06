"""An inexact Newton method on PETSc's SNES, which keeps a Jacobian for as long as it pays.

The method has two modes:

- The safeguarded mode is the published one (Liao et al., eqs. 24 and 25). Every iteration builds a
  new Jacobian and searches along its direction by backtracking. The presets ``paper`` and
  ``direct`` always use it.
- The preset ``fast`` takes full steps from an extrapolated guess, and keeps the Jacobian and its
  preconditioner over iterations and time steps. Anderson acceleration makes up for part of their
  age. They are rebuilt once the extra iterations have cost about as much as a rebuild. If this
  fails, the solve starts again in the safeguarded mode.

These decisions are made in the convergence test, which SNES calls after every iteration. The test
also sets the forcing term, that is, the relative tolerance of the next linear solve. Only that test
can accept a solution, whichever method the user's PETSc options choose.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from fsi_forms.solvers.anderson import AndersonAcceleration
from fsi_forms.solvers.condensed import Condensed
from fsi_forms.solvers.monolithic import Monolithic
from fsi_forms.solvers.options import petsc_options, refusals_explained
from fsi_forms.solvers.plan import Plan
from fsi_forms.solvers.renewal import SLOW_CONTRACTION, JacobianAge, PreconditionerChoice
from fsi_forms.solvers.system import System

_Reason = PETSc.SNES.ConvergedReason
# A linearised step stretches a slender wall that ought to bend, and so raises the residual although
# Newton's method is converging. With new Jacobians, that may happen this many times in a solve.
_MAX_RISES = 3
# Difficult steps come in runs, so after one that needed the safeguarded mode, this many more solves
# start in it.
_SAFEGUARDED_SOLVES = 3
# Whatever PETSc's tolerances say, the residual must fall to this share of its first value or of the
# step's change.
_LOOSEST = 0.1
# A step in pseudo-time is easily shortened. So it is given up if so many iterations of the line
# search have together gained as little as one slow iteration does.
_CREEPING_ITERATIONS = 8
# While the first residual is under this share of the step's change, the iterate hardly moves, and
# that change is not computed again.
_SMALL_RESIDUAL = 0.1

# GMRES aims at this share of the last iteration's contraction, within these limits.
_FORCING_SHARE = 0.3
_FORCING_LIMITS = (1e-4, 0.1)
_FIRST_CONTRACTION = 0.1
# An iteration may be the last if that aim is within this factor of Newton's target. GMRES then
# aims at this share of the target, and at least at this reduction.
_WITHIN_REACH = 3
_LAST_FORCING_SHARE = 0.2
_LOOSEST_FORCING = 0.3


class NotConverged(Exception):
    """Newton's method failed. It is raised on every rank, and its message gives the cause."""


@dataclass
class _Attempt:
    """The course of one run of Newton's method.

    Attributes:
        best: The last iterate that was accepted.
        patient: Whether even an old Jacobian may raise the residual.
        norms: The residual's norm at each iterate.
        rises: How often that norm has risen.
        fresh: Whether the last iteration had a Jacobian of its own iterate.
        verdict: The last result of the convergence test, as a reason of SNES.
    """

    best: np.ndarray
    patient: bool = False
    norms: list[float] = field(default_factory=list)
    rises: int = 0
    fresh: bool = False
    verdict: int = _Reason.CONVERGED_ITERATING


class Newton:
    """The solver of one ``system``, for all of its time steps, with the choices in ``plan``.

    Attributes:
        linear: The linear operator and its preconditioner.
        subdomain_of_node: The number, on this rank, of the subdomain that owns each node.
        counts: The running totals of Newton and GMRES iterations, residuals and Jacobians.
        norm: The norm of the latest residual.
    """

    def __init__(self, system: System, plan: Plan) -> None:
        self._system = system
        self._choice = PreconditionerChoice(plan)
        self.linear = (Condensed if plan.condensed else Monolithic)(system, plan)
        self.subdomain_of_node = self.linear.subdomains.of_node
        self.counts: Counter[str] = Counter()
        self._anderson = AndersonAcceleration(system.comm)
        self._age = JacobianAge()
        self._safeguarded_left = 0
        self.norm = 0.0
        # These are the norms of the step's change and of rounding errors.
        self._change = 0.0
        self._rounding = 0.0
        self._contraction = _FIRST_CONTRACTION
        self._x, self._f = self.linear.operator.createVecs()
        self._snes = PETSc.SNES().create(system.comm)
        self._snes.setFunction(self._residual, self._f)
        self._snes.setJacobian(self._jacobian, self.linear.operator)
        with refusals_explained(plan.overrides):
            self._read_options()
        self._snes.setConvergenceTest(self._test)
        self._line_search = self._snes.getLineSearch().getType()
        # Another method than the line search keeps its own iterates, and gets every Jacobian new.
        self._is_line_search = self._snes.getType() == "newtonls"
        petsc_forces = "snes_ksp_ew" in plan.options or "ksp_rtol" in plan.overrides
        self._sets_forcing = plan.condensed and not petsc_forces
        *_, self._most_iterations = self._snes.getTolerances()

    def outdate(self) -> None:
        """Have the next iteration rebuild the Jacobian, because the system has changed much."""
        self._age.outdate()

    def solve(
        self, guess: np.ndarray, fallback: np.ndarray, y: np.ndarray, reduction: float = 0.0
    ) -> None:
        """Solve the system, and leave it at the solution.

        After a failure with an old Jacobian, the solve goes on from its best iterate with a new
        one. After any other failure it starts again from ``fallback``: with a stronger
        preconditioner if GMRES was the cause, and otherwise in the safeguarded mode.

        Args:
            guess: The first iterate, usually extrapolated from earlier time steps.
            fallback: The first iterate of the safeguarded mode, usually the last solution.
            y: The first values of the lumped unknowns.
            reduction: If not zero, this is a step in pseudo-time. It ends once the residual is this
                fraction of the first one, whatever the plan's tolerance.

        Raises:
            NotConverged: If every attempt fails.
        """
        if self._choice.review(self.counts):
            self.linear.adopt(self._plan)
            self.outdate()
        self._reduction = reduction
        always_safeguarded = not (self._plan.condensed and self._is_line_search)
        self._safeguarded = always_safeguarded or self._safeguarded_left > 0
        self._safeguarded_left -= 1
        self._age.begin_solve()
        restart = self.linear.pack(fallback, y)
        reason = self._run(restart if self._safeguarded else self.linear.pack(guess, y))
        if reason < 0 and not self._safeguarded and not self._attempt.fresh:
            self.outdate()
            reason = self._run(self._attempt.best, patient=True)
        elif reason < 0 and self._safeguarded and self._plan.wall_apart and not always_safeguarded:
            # A line search creeps where a slender wall has to bend, and full steps get through.
            self._safeguarded = False
            self._safeguarded_left = 0
            self.outdate()
            reason = self._run(restart, patient=True)
        while reason < 0:
            self.outdate()
            if not self._escalate(reason):
                raise NotConverged(self._explain(reason))
            reason = self._run(restart)

    def destroy(self) -> None:
        for item in (self._snes, self.linear, self._x, self._f):
            item.destroy()
        del self.linear, self._anderson

    @property
    def _plan(self) -> Plan:
        return self._choice.plan

    def _read_options(self) -> None:
        """Set up SNES, and refuse an unknown preconditioner before any result is written."""
        trial = PETSc.PC().create(self._system.comm)
        trial.setType(str(self._plan.options["pc_type"]))
        trial.destroy()
        # The preconditioner itself is made with the first Jacobian.
        with petsc_options(self._plan.options | {"pc_type": "none"}):
            self._snes.setFromOptions()

    def _escalate(self, reason: int) -> bool:
        """Take the next remedy for a failure with this ``reason``. Return whether there is one."""
        # Once the residual has risen, a failure of GMRES is due to the iterate, and a stronger
        # preconditioner would not help.
        weak = reason == _Reason.DIVERGED_LINEAR_SOLVE and not self._attempt.rises
        if weak and self._choice.strengthen(self._x.getSize()):
            self.linear.adopt(self._plan)
            self.counts["strengthened"] += 1
            return True
        # The safeguarded mode would begin with the same linear solve.
        if self._safeguarded or (weak and len(self._attempt.norms) == 1 and self._reduction):
            return False
        self._safeguarded = True
        self._safeguarded_left = _SAFEGUARDED_SOLVES
        return True

    def _run(self, start: np.ndarray, patient: bool = False) -> int:
        """Make an `_Attempt` from ``start``, and return SNES's reason for its end."""
        self._attempt = _Attempt(start, patient)
        self._x.array_w[:] = start
        self._anderson.forget()
        if self._is_line_search and "snes_linesearch_type" not in self._plan.overrides:
            self._snes.getLineSearch().setType("bt" if self._safeguarded else self._line_search)
        with (
            refusals_explained(self._plan.overrides),
            petsc_options(self._plan.options),
            np.errstate(all="ignore"),
        ):
            reason = self._iterate()
            # A method such as ksponly stops by a rule of its own, so its result is tested here.
            while reason == _Reason.CONVERGED_ITERATING:
                self._residual(self._snes, self._x, self._f)
                reason = self._judge(self._f.norm()) or self._iterate()
        return reason

    def _iterate(self) -> int:
        """Let SNES iterate. Return its reason, or that it goes on if its solution is untested."""
        snes = self._snes
        self._attempt.verdict = _Reason.CONVERGED_ITERATING
        snes.solve(None, self._x)
        iterations = max(snes.getIterationNumber(), int(snes.getLinearSolveIterations() > 0))
        self.counts.update(newton=iterations, gmres=snes.getLinearSolveIterations())
        reason = snes.getConvergedReason()
        tested = self._is_line_search and self._attempt.verdict > 0
        return _Reason.CONVERGED_ITERATING if reason > 0 and not tested else reason

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array_w[:] = self.linear.residual(x.array_r)
        self.counts["residuals"] += 1

    def _jacobian(self, snes: PETSc.SNES, _: PETSc.Vec, operator: PETSc.Mat, *__: object) -> None:
        if operator.getType() == "mffd":  # This tells finite differences of the new iterate.
            operator.assemble()
        age = self._age
        if not (age.outdated or self._safeguarded):
            self._attempt.fresh = False
            return
        ahead = age.has_lasted and not (self._reduction or self._safeguarded)
        self._system.linearise(ahead, accurate=self._safeguarded)
        self.linear.update(snes.ksp, age.drifted)
        self.counts["jacobians"] += 1
        self._attempt.fresh = not ahead
        age.renew()

    def _test(self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        _iterate_norm, _step_norm, residual_norm = norms
        # The norm with which a method starts again has been judged already.
        if iteration > 0 or not self._attempt.norms:
            self._attempt.verdict = self._judge(residual_norm)
        return self._attempt.verdict

    def _judge(self, norm: float) -> int:
        """Return the verdict on an iterate whose residual has this ``norm``, and plan the next."""
        attempt = self._attempt
        iteration = len(attempt.norms)
        self.norm = norm
        if not math.isfinite(norm):
            return _Reason.DIVERGED_FUNCTION_DOMAIN
        last = attempt.norms[-1] if attempt.norms else math.inf
        attempt.norms.append(norm)
        if iteration > 0:
            self._contraction = norm / last
            self._age.count_iteration(self._contraction, is_first=iteration == 1)
        target, rounding = self._target()
        # At least one iteration is taken, so that an extrapolated guess is never the answer.
        if norm <= rounding or (iteration > 0 and norm <= target):
            return _Reason.CONVERGED_FNORM_ABS
        if norm >= last:
            attempt.rises += 1
            may_rise = (attempt.fresh or attempt.patient) and not self._safeguarded
            if self._is_line_search and (not may_rise or attempt.rises > _MAX_RISES):
                return _Reason.DIVERGED_DTOL
        if self._creeps():
            return _Reason.DIVERGED_LINE_SEARCH
        if iteration >= self._most_iterations:
            return _Reason.DIVERGED_MAX_IT
        self._prepare_iteration(slow=norm > SLOW_CONTRACTION * last, needed=target / norm)
        return _Reason.CONVERGED_ITERATING

    def _creeps(self) -> bool:
        """Return whether the line search gets nowhere in a step of pseudo-time."""
        norms = self._attempt.norms
        if not (self._reduction and self._safeguarded) or len(norms) <= _CREEPING_ITERATIONS:
            return False
        return norms[-1] > SLOW_CONTRACTION * norms[-1 - _CREEPING_ITERATIONS]

    def _prepare_iteration(self, slow: bool, needed: float) -> None:
        """Decide on the next iteration's Jacobian, its starting point and its forcing term.

        Args:
            slow: Whether the last iteration gained little.
            needed: The reduction of the residual that is still needed.
        """
        iterate = self._snes.getSolution()
        if not self._safeguarded:
            self._attempt.best = iterate.array_r.copy()
            if slow or self._attempt.rises or self._age.is_worn_out:
                self._age.outdated = True
        if self._safeguarded or self._age.outdated:
            self._anderson.forget()
        else:
            self._anderson.improve(iterate.array_w, self._f.array_w)
        if self._sets_forcing:
            self._snes.ksp.setTolerances(rtol=self._forcing(needed))

    def _forcing(self, needed: float) -> float:
        """Return the relative tolerance of GMRES, given the reduction that is still ``needed``.

        The Jacobian's age limits what a Newton iteration can gain, so GMRES aims only a little
        beyond the gain of the last one. If this iteration may be the last, GMRES aims well beyond
        the target, because the error that it leaves is smooth and spoils the pressure more than its
        norm suggests.
        """
        attainable = np.clip(_FORCING_SHARE * self._contraction, *_FORCING_LIMITS)
        if attainable > _WITHIN_REACH * needed:
            return attainable
        return min(_LOOSEST_FORCING, _LAST_FORCING_SHARE * needed)

    def _target(self) -> tuple[float, float]:
        """Return the norm of the residual that is aimed for, and the norm of rounding errors."""
        first, *later = self._attempt.norms
        if not later or first > _SMALL_RESIDUAL * self._change:
            self._change, self._rounding = self._system.magnitudes()
        if self._reduction:
            return self._reduction * first, self._rounding
        relative, absolute, _, _ = self._snes.getTolerances()
        asked = max(absolute, relative * first)
        asked = min(asked, _LOOSEST * max(first, self._change))
        return max(asked, self._plan.tolerance * self._change), self._rounding

    def _explain(self, reason: int) -> str:
        if reason == _Reason.DIVERGED_LINEAR_SOLVE:
            return f"GMRES failed after {self._snes.ksp.getIterationNumber()} iterations"
        if reason == _Reason.DIVERGED_MAX_IT:
            return f"Newton's method reached its limit of {self._most_iterations} iterations"
        if reason in (_Reason.DIVERGED_DTOL, _Reason.DIVERGED_LINE_SEARCH):
            return "no step along Newton's direction lowers the residual"
        if reason in (_Reason.DIVERGED_FUNCTION_DOMAIN, _Reason.DIVERGED_FUNCTION_NANORINF):
            return "the residual is not a finite number"
        return f"PETSc's method {self._snes.getType()} gave up, with the reason {reason}"
