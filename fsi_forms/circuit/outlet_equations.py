"""The equations of one outlet model, their derivatives, and their response to a periodic flow.

The model's variables are kept in one vector, ``[P, Q, states..., rates...]``. Derivatives are taken
by finite differences.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fsi_forms.boundaries.outlets.model import OutletModel
from fsi_forms.boundaries.waveform import value_at
from fsi_forms.errors import InputError

type _Residuals = Callable[[np.ndarray], np.ndarray]


class OutletEquations:
    """The equations of an outlet ``model``, as functions of its vector of variables."""

    def __init__(self, model: OutletModel) -> None:
        self.model, count = model, len(model.states)
        self.size = 2 + 2 * count
        self.states, self.rates = slice(2, 2 + count), slice(2 + count, self.size)
        self._varies = any(callable(value) for _, value, _ in model.parameters())

    def harmonics(
        self, times: np.ndarray, rates: np.ndarray, point: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the spectra ``S`` and ``Z`` in ``[P, states...] = S + Z Q``, for a periodic flow.

        Args:
            times: evenly spaced times that cover one period, from 0.
            rates: the factor that stands for ``d/dt`` in each harmonic of NumPy's ``rfft``.
            point: the variables about which a nonlinear model is linearised.
        """
        jacobian = self.jacobian(0.0, point)
        instants = times if self._varies else times[:1]
        sources = np.array([self.residuals(t)(point) for t in instants]) - jacobian @ point
        sources = np.fft.rfft(np.broadcast_to(sources, (len(times), len(jacobian))), axis=0)
        still = jacobian @ self._step_directions(0.0)
        matrices = still + rates[:, None, None] * (jacobian @ self._step_directions(1.0) - still)
        loads = np.stack([sources, np.broadcast_to(jacobian[:, 1], sources.shape)], axis=2)
        try:
            solutions = -np.linalg.solve(matrices, loads)
        except np.linalg.LinAlgError:
            raise InputError(f"the {self._title} has no periodic state") from None
        return solutions[..., 0].T, solutions[..., 1].T

    @property
    def _title(self) -> str:
        return f"outlet model {type(self.model).__name__}"

    def _step_directions(self, rate: float) -> np.ndarray:
        """Return how the variables change with the pressure and with each state, as columns."""
        unit = np.eye(self.size)
        return np.column_stack([unit[:, 0], unit[:, self.states] + rate * unit[:, self.rates]])

    def residuals(self, time: float) -> _Residuals:
        """Return the function of the variables that is zero where they fit at this ``time``."""
        model = self.model._converted(lambda x: value_at(x, time)) if self._varies else self.model

        def residuals(values: np.ndarray) -> np.ndarray:
            numbers = values.tolist()
            found = model.equations(
                numbers[0], numbers[1], numbers[self.states], numbers[self.rates]
            )
            if len(found) != self.size // 2:
                raise InputError(
                    f"the {self._title} gives {len(found)} equations; it needs one, and one more "
                    f"for each of its {len(model.states)} states"
                )
            return np.array(found, dtype=float)

        return residuals

    @cached_property
    def _constant_jacobian(self) -> np.ndarray:
        function, zero = self.residuals(0.0), np.zeros(self.size)
        # Differences of a linear function are exact at any distance, and long ones lose no digits.
        return np.column_stack([_difference(function, zero, k, 2.0**40) for k in range(self.size)])

    def jacobian(self, time: float, values: np.ndarray) -> np.ndarray:
        """Return the derivatives of the `residuals` by the variables, at these ``values``."""
        if self.model.linear:
            return self._constant_jacobian
        return _derivatives(self.residuals(time), values)


def _difference(function: _Residuals, point: np.ndarray, index: int, step: float) -> np.ndarray:
    """Return the derivative of a ``function`` by one variable, as a central difference."""
    shift = step * np.eye(len(point))[index]
    return (function(point + shift) - function(point - shift)) / (2 * step)


def _derivatives(function: _Residuals, point: np.ndarray) -> np.ndarray:
    """Return the Jacobian of a nonlinear ``function``, in whatever units its variables have."""
    steps = np.maximum(1e-5 * np.abs(point), 1e-15)
    jacobian = np.column_stack([_difference(function, point, *each) for each in enumerate(steps)])
    noise = 1e-9 * (np.abs(jacobian) @ np.abs(point) + np.abs(function(point)))
    for index, step in enumerate(steps):
        # A variable near zero says nothing of its own scale, so its step grows until it shows.
        while step < 1e6 and (np.abs(jacobian[:, index]) * step <= noise).all():
            step *= 1000
            jacobian[:, index] = _difference(function, point, index, step)
    return jacobian
