"""Time schemes, as weights on past levels. They know no physics, and take uneven steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import daxpy

SCHEMES = ("bdf2", "backward-euler", "trapezoidal")


@dataclass(frozen=True)
class Weights:
    """One step of ``dy/dt = f``: ``rate (y - Σ past[k] yₖ) = θ f + (1 - θ) f₀``.

    Level 0 is the latest.
    """

    rate: float
    past: tuple[float, ...]
    theta: float = 1.0

    def base[T: (float, np.ndarray)](self, levels: Sequence[T]) -> T:
        """``Σ past[k] yₖ``."""
        return combine(self.past, levels)

    def explicit[T: (float, np.ndarray)](self, levels: Sequence[T], slope: T) -> T:
        """The known part of ``y = known + θ f / rate``, where ``slope`` is ``f₀``."""
        return self.base(levels) + (1 - self.theta) / self.rate * slope


def weights(scheme: str, time: float, times: Sequence[float]) -> Weights:
    """The step to ``time`` from levels at ``times``. With one level, BDF2 is backward Euler."""
    step = time - times[0]
    if scheme == "trapezoidal":
        return Weights(1 / step, (1.0,), 0.5)
    if scheme == "backward-euler" or len(times) == 1:
        return Weights(1 / step, (1.0,))
    ratio = step / (times[0] - times[1])
    lead = 1 + 2 * ratio
    return Weights(lead / ((1 + ratio) * step), ((1 + ratio) ** 2 / lead, -(ratio**2) / lead))


def extrapolation(time: float, times: Sequence[float]) -> list[float]:
    """Weights of the polynomial through the levels at ``times``, evaluated at ``time``."""
    return [
        math.prod(((time - other) / (own - other) for other in times if other != own), start=1.0)
        for own in times
    ]


def combine[T: (float, np.ndarray)](factors: Sequence[float], levels: Sequence[T]) -> T:
    """``Σ factors[k] levels[k]``, over as many levels as there are factors."""
    total = factors[0] * levels[0]
    for factor, level in zip(factors[1:], levels[1:], strict=False):
        total += factor * level
    return total


def combine_into(out: np.ndarray, factors: Sequence[float], levels: Sequence[np.ndarray]) -> None:
    """The same in a contiguous array, with one pass over each level."""
    np.multiply(levels[0].ravel(), factors[0], out=out)
    for factor, level in zip(factors[1:] if out.size else (), levels[1:], strict=False):
        daxpy(level.ravel(), out, a=factor)
