"""A model advanced in time."""

import ctypes
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from time import perf_counter
from typing import Self

import numpy as np
from dolfinx import fem

from fsi_forms.discrete import schemes
from fsi_forms.discrete.spaces import nodal
from fsi_forms.display.progress import steps_bar
from fsi_forms.errors import InputError, SolveError, warn
from fsi_forms.materials.tracer import Tracer
from fsi_forms.models.extra_terms import ExtraTerm
from fsi_forms.models.fields import Snapshot
from fsi_forms.models.model import Model
from fsi_forms.ranges import require_choice, require_positive
from fsi_forms.solvers.options import unread
from fsi_forms.solvers.settings import Solver
from fsi_forms.stepping.failures import StepFailed, explain, interrupt_deferred
from fsi_forms.stepping.solution import Solution
from fsi_forms.stepping.state import State, pack, unpack
from fsi_forms.stepping.steady import relaxed, steady_state
from fsi_forms.stepping.stepper import LEVELS, Stepper
from fsi_forms.stepping.transport import Tracers

type Field = fem.Function | float | Callable[[np.ndarray], np.ndarray]

# A steady state is found to this relative tolerance, unless the solver's own is tighter.
_STEADY_TOLERANCE = 1e-6
# Without a time step, a relaxation begins with this share of its duration.
_FIRST_RELAXING_SHARE = 0.01
# A run has reached its end once less than this share of a step is left.
_ROUNDING_OF_TIME = 1e-6


@dataclass(frozen=True)
class StepReport:
    """What one time step cost.

    Attributes:
        time: the time at the end of the step.
        newton: the number of Newton iterations.
        gmres: the number of GMRES iterations in all of them.
        jacobians: how many Jacobians were assembled.
        substeps: into how many parts the step had to be cut; 1 if it was not.
        residual: the norm of the scaled residual that remained.
        seconds: the wall-clock time.
        strengthened: how many times GMRES failed, and was given a stronger preconditioner.
    """

    time: float
    newton: int
    gmres: int
    jacobians: int
    substeps: int
    residual: float
    seconds: float
    strengthened: int = 0


type Observer = Callable[["Simulation", StepReport], object]


class Simulation(Solution):
    """Compiles a model and advances it in time, from rest at time 0.

    All ranks must call each method together. Use it in a ``with`` statement, or call `close`, to
    free the solver's memory.

    Args:
        model: the problem.
        step: the length of a time step. With None, only `solve_steady` is possible.
        scheme: ``"bdf2"``, ``"backward-euler"`` or ``"trapezoidal"``.
        solver: the settings of the solver, if not the default ones.
        extra_terms: functions that each take a `TermFields` and return a UFL form, which is added
            to the residual ``F`` of ``F = 0``. A force ``f`` on the fluid is
            ``-dot(f, fields.v) * fields.dx``. The Jacobian follows, and a force in the fluid's
            cells also enters the stabilisation and the wall shear stress.
        tracers: scalars that the flow carries along, by name.

    Attributes:
        velocity: the current velocity of the fluid and the wall, on the reference mesh.
        pressure: the current pressure of the fluid.
        displacement: the current displacement of the wall and the mesh, or None if it is fixed.
        kinematics: the map from the reference mesh to the current one, for forms of your own.
        tracers: the current field of each tracer, by name.
        steps: the number of steps taken.
    """

    def __init__(
        self,
        model: Model,
        step: float | None,
        scheme: str = "bdf2",
        solver: Solver | None = None,
        *,
        extra_terms: Sequence[ExtraTerm] = (),
        tracers: Mapping[str, Tracer] | None = None,
    ) -> None:
        self.step = step
        self.scheme = scheme
        self.solver = solver or Solver()
        require_choice(self, "scheme", schemes.SCHEMES)
        if step is not None:
            require_positive(self, "step")
        self._extra_terms = extra_terms
        self._closed = False
        super().__init__(model, scheme, *self._compiled(model, tracers or {}))
        self.steps = 0
        self.pressure.x.array[:] = model.prestress
        self._start(time=0.0, midnode_displacement=0.0)

    def set_initial(
        self,
        velocity: Field | None = None,
        pressure: Field | None = None,
        displacement: Field | None = None,
    ) -> None:
        """Start afresh from these fields, at the present time. A field left out stays as it is.

        Each field is a DOLFINx function, a number, or a function of points of shape (3, n). The
        outlet models return to their initial states.

        Args:
            velocity: the velocity of the fluid and the wall.
            pressure: the pressure of the fluid.
            displacement: the displacement of the wall and of the fluid's mesh.
        """
        if displacement is not None and not self.model.compliant:
            raise InputError("only a model with a wall takes an initial displacement")
        _assign(self.velocity, velocity)
        _assign(self.pressure, pressure)
        _assign(self.displacement, displacement)
        # A given displacement is linear, also in a wall of quadratic cells.
        self._start(self.time, self._midnode_displacement() if displacement is None else 0.0)

    def start_from(self, other: "Simulation") -> None:
        """Start afresh from all the fields of another simulation, as `set_initial` does.

        Args:
            other: a simulation with the same domain, elements and kind of wall.
        """
        if _field_layout(other._stepper.model) != _field_layout(self._stepper.model):
            raise InputError(
                "a simulation can start only from one that has its domain, its elements and its "
                "kind of wall"
            )
        _assign(self.velocity, other.velocity)
        _assign(self.pressure, other.pressure)
        _assign(self.displacement, other.displacement)
        self._start(self.time, other._midnode_displacement())

    def solve_steady(self, tolerance: float = _STEADY_TOLERANCE) -> StepReport:
        """Find the steady state for the data at the present time, and start from it.

        A Windkessel acts as its total resistance, and is left charged to match.

        Args:
            tolerance: the relative change at which to stop, unless the solver's own is tighter.

        Returns:
            The cost of the whole solve.

        Raises:
            SolveError: if no steady state is found.
        """
        tolerance = min(tolerance, self.solver.tolerance or 1)
        with self._attempt() as report:
            level = steady_state(self._stepper, self._levels[0], self.step, tolerance)
            self._tracers.advance(level.time, [])
        self._show([level])
        return report(1)

    def relax(self, duration: float) -> None:
        """Damp the flow toward the steady state for the data at the present time, as a start.

        Unlike `solve_steady`, this does not fail where a fast flow has no steady state.

        Args:
            duration: the time that a few long implicit steps cover. The clock does not move.
        """
        first_step = self.step or _FIRST_RELAXING_SHARE * duration
        with self._attempt():
            level = relaxed(self._stepper, self._levels[0], first_step, duration)
        self._show([self._stepper.reopened(level)], inspected=False)

    def advance(self) -> StepReport:
        """Take one time step, and return what it cost. A step that fails is cut in halves.

        Raises:
            SolveError: if even its parts fail. The simulation then keeps its last good state.
        """
        if self.step is None:
            raise InputError("this simulation has no time step: call solve_steady, or give it one")
        levels = self._levels
        end = (round(self.time / self.step) + 1) * self.step
        with self._attempt() as report:
            level, substeps = self._stepper.advance(levels, end)
            self._tracers.advance(level.time, [each.time for each in levels[:2]])
        self.steps += 1
        self._show([level, *levels[: LEVELS - 1]])
        return report(substeps)

    def run(self, end: float, *observers: Observer) -> None:
        """Take time steps until a given time. In a notebook, a long run shows a progress bar.

        Args:
            end: the time to reach.
            observers: functions that are called after each step, with the simulation and the
                `StepReport`. One that returns True, on all ranks, stops the run.
        """
        steps = (end - self.time) / (self.step or np.inf)
        with steps_bar(steps, observers, self.model.domain.comm) as bar:
            while self.time < end - _ROUNDING_OF_TIME * (self.step or 0):
                report = self.advance()
                bar.update()
                answers = [observer(self, report) for observer in observers]
                if any(answer is True or answer is np.True_ for answer in answers):
                    return

    def state(self) -> State:
        """Return a copy of all that is needed to continue, on any ranks and with any solver."""
        state = pack(self._levels, self.steps, self._stepper)
        state.fields |= {key: field.copy() for key, field in self._tracers.levels.items()}
        return state

    def restore(self, saved: State) -> None:
        """Continue from an earlier state of the same model.

        Args:
            saved: what `state` returned.
        """
        self.steps = saved.scalars["steps"]
        self._stepper.newton.outdate()
        self._show(unpack(saved, self._stepper), inspected=False)
        for key, field in self._tracers.levels.items():
            field.x.array[:] = saved.fields[key].x.array

    def change_model(self, model: Model) -> None:
        """Go on with another model of the same vessel. The state and the fields stay.

        Args:
            model: the new model. It may differ in its materials, its boundary data and its terms,
                but not in its domain, its element, its kind of wall or its outlet models' faces.
        """
        if _state_layout(model) != _state_layout(self.model):
            raise InputError(
                "a simulation cannot change its domain, its element, its kind of wall, or the "
                "faces of its outlet models"
            )
        state = self.state()
        tracers = self._tracers.given
        self.close()
        self._attach(model, *self._compiled(model, tracers))
        self._closed = False
        self.restore(state)

    def close(self) -> None:
        """Free the solver's memory now. The fields stay; no further step is possible."""
        if not self._closed:
            self._stepper.destroy()
            self._tracers.destroy()
        self._reactions.destroy()
        self._closed = True
        # The GNU C library would keep the freed memory, in pieces that are too small to use again.
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # Freeing is collective, and an unforeseen error may be this rank's alone.
        if kind in (None, SolveError, InputError) or self.model.domain.comm.size == 1:
            self.close()

    def _compiled(self, model: Model, tracers: Mapping[str, Tracer]) -> tuple[Stepper, Tracers]:
        """Return the equations of a ``model`` and of its ``tracers``, with their solvers."""
        decided = model.decided(published=self.solver.preset == "paper")
        stepper = Stepper(decided, self.solver, self.scheme, self.step, self._extra_terms)
        overrides = stepper.plan.overrides
        self._unchecked_options = list(overrides)
        return stepper, Tracers(tracers, stepper.equations, overrides)

    def _start(self, time: float, midnode_displacement: np.ndarray | float) -> None:
        """Make the public fields the only level, at this ``time``."""
        stepper = self._stepper
        u = nodal(self.velocity)
        p = self.pressure.x.array * stepper.equations.constraints.wet
        if self.model.mesh_displacement is not None:
            d = stepper.fields.given_displacement(time)
        elif self.displacement is not None:
            d = nodal(self.displacement).copy()
        else:
            d = np.zeros((len(u), 0))
        w = self._spaces.join(u, p, d)
        w[self._spaces.midnode_displacement] = midnode_displacement
        self._show([stepper.start(Snapshot(time, w, d))], inspected=False)

    def _midnode_displacement(self) -> np.ndarray:
        return self._levels[0].w[self._spaces.midnode_displacement]

    def _warn_of_unread_options(self) -> None:
        """Name the user's PETSc options that the first solve left unread."""
        names = unread(self._unchecked_options)
        self._unchecked_options = []
        if names and self.model.domain.comm.rank == 0:
            warn(f"PETSc did not use the option {', '.join(names)}")

    @contextmanager
    def _attempt(self) -> Iterator[Callable[[int], StepReport]]:
        """Keep the last good state if a solve fails, and yield a function that reports its cost."""
        newton = self._stepper.newton
        started = perf_counter()
        if self._closed:
            raise RuntimeError("this simulation has been closed")
        before = newton.counts.copy()

        def report(substeps: int) -> StepReport:
            counts = newton.counts - before
            seconds = perf_counter() - started
            if counts["jacobians"]:
                self._warn_of_unread_options()
            return StepReport(
                time=self.time,
                newton=counts["newton"],
                gmres=counts["gmres"],
                jacobians=counts["jacobians"],
                substeps=substeps,
                residual=newton.norm,
                seconds=seconds,
                strengthened=counts["strengthened"],
            )

        try:
            with interrupt_deferred():
                yield report
        except BaseException as error:
            self._stepper.install(self._levels[0])
            self._inspected = False
            if isinstance(error, StepFailed):
                self._warn_of_unread_options()
                raise SolveError(explain(error, self.model)) from None
            raise


def _assign(field: fem.Function | None, value: Field | None) -> None:
    """Give a ``field`` a ``value``, if there are both."""
    if field is None or value is None:
        return
    if callable(value):
        field.interpolate(value)
    else:
        field.x.array[:] = value
    field.x.scatter_forward()


def _field_layout(model: Model) -> tuple[object, ...]:
    """Return what decides the shape of a simulation's fields."""
    element = model.discretisation.element
    return id(model.domain), element, model.moving, model.compliant, model.wall_element()


def _state_layout(model: Model) -> tuple[object, ...]:
    """Return what two models must share for a `State` of one to serve the other."""
    element = model.discretisation.element
    return id(model.domain), element, model.moving, model.compliant, set(model.lumped_faces)
