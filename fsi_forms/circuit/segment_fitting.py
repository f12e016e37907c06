"""Fits the segments of a vessel's network to the pressures and flows of one simulated beat.

One beat does not fix every parameter. A constant flow cannot tell a resistance from a loss in
``|Q| Q``, and the faces do not show how a loop shares its flow. The least-squares fit therefore
starts from estimates that follow from the vessel's shape, and leaves them only as far as it must.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fsi_forms.circuit.harmonics import Beat, Ends, PeriodicFlow
from fsi_forms.circuit.vessel import Segment

_PARAMETERS = "resistance", "loss_coefficient", "compliance", "inertance"
# The fit takes so many samples of a beat at most, which hold forty harmonics.
_MOST_STEPS = 81
# A miss by this share of the range of a face's flow, or of the pressure drop, weighs as much as a
# parameter that is one spread away from its estimate. A closer fit foresees other flows worse.
_MISS = 0.005
# The means are what is read most, so a miss in them counts so many times more.
_MEAN_WEIGHT = 3.0
# A flow or a mean drop is judged against this share of the largest at least.
_LEAST_SCALE = 0.02
# Forks and bends lose about this share of the dynamic pressure.
_MINOR_LOSS = 0.3
# An inertance or a compliance that follows from the shape is known to about this share.
_SHAPE_SPREAD = 0.5
# A parameter keeps this share of its estimate, so that no segment becomes a short circuit.
_LEAST_SHARE = 0.1
# The fit ends when a step lowers the sum of squares by less than this share.
_TOLERANCE = 1e-4
_MOST_EVALUATIONS = 40


class Estimate(NamedTuple):
    """A ``segment`` as the vessel's shape gives it.

    Attributes:
        segment: the segment.
        dynamic: ``ρ / (2 A²)`` at its narrowest, which is the dynamic pressure of a unit flow.
    """

    segment: Segment
    dynamic: float


def fit_segments(estimates: Sequence[Estimate], ends: Ends, simulated: Beat) -> list[Segment]:
    """Return the segments with which the network best repeats a ``simulated`` beat.

    Args:
        estimates: the network as the vessel's shape gives it.
        ends: the conditions of the simulation's faces.
        simulated: the pressures and flows that it gave there. The outlets go on from this beat, so
            it does not matter whether they had finished charging.
    """
    ends, simulated = _shortened(ends.answering(simulated), simulated)
    segments = [estimate.segment for estimate in estimates]
    if not (simulated.outflows.any() and np.ptp(simulated.pressures, axis=0).any()):
        return segments
    first = PeriodicFlow(segments, ends)
    values = np.array([[getattr(each, name) for name in _PARAMETERS] for each in segments])
    spreads = _spreads(values, np.array([each.dynamic for each in estimates]), first.flows)
    free = spreads > 0
    if not free.any():
        return segments
    scales, mean_scales = _scales(simulated)

    def network(departures: Sequence[float]) -> list[Segment]:
        fitted = values.copy()
        fitted[free] += spreads[free] * np.array(departures)
        return [
            replace(segment, **dict(zip(_PARAMETERS, row, strict=True)))
            for segment, row in zip(segments, fitted.tolist(), strict=True)
        ]

    @lru_cache(maxsize=1)
    def solved(departures: tuple[float, ...]) -> PeriodicFlow:
        return PeriodicFlow(network(departures), ends, first.flows)

    def weighted(misses: np.ndarray) -> np.ndarray:
        """Return the rows of the least-squares problem, for misses that have one further axis."""
        in_time = misses / (scales[..., None, None] * np.sqrt(ends.steps))
        in_mean = _MEAN_WEIGHT * misses.mean(axis=2) / mean_scales[..., None]
        columns = misses.shape[-1]
        return np.vstack([in_time.reshape(-1, columns), in_mean.reshape(-1, columns)])

    def residuals(departures: np.ndarray) -> np.ndarray:
        misses = np.subtract(solved(tuple(departures)).beat, simulated)
        return np.append(weighted(misses[..., None]) / _MISS, departures)

    def jacobian(departures: np.ndarray) -> np.ndarray:
        derivatives = solved(tuple(departures)).sensitivities()[..., free] * spreads[free]
        return np.vstack([weighted(derivatives) / _MISS, np.eye(len(departures))])

    least = (_least_values(segments, values, ends) - values)[free] / spreads[free]
    # A start on a bound would leave the first trust region without a size.
    start = (least == 0).astype(float)
    found = least_squares(
        residuals, start, jacobian, (least, np.inf), ftol=_TOLERANCE, max_nfev=_MOST_EVALUATIONS
    )
    return network(found.x)


def _shortened(ends: Ends, beat: Beat) -> tuple[Ends, Beat]:
    """Return the ``ends`` and a ``beat`` without the harmonics that the fit does not take."""
    if ends.steps <= _MOST_STEPS:
        return ends, beat
    kept = slice(_MOST_STEPS // 2 + 1)
    shorter = ends._replace(
        sources=ends.sources[:, kept] * _MOST_STEPS / ends.steps,
        impedances=ends.impedances[:, kept],
        rates=ends.rates[kept],
        steps=_MOST_STEPS,
    )
    harmonics = np.fft.rfft(np.array(beat), norm="forward")
    return shorter, Beat(*np.fft.irfft(harmonics, _MOST_STEPS, norm="forward"))


def _spreads(values: np.ndarray, dynamic: np.ndarray, flows: np.ndarray) -> np.ndarray:
    """Return how far each parameter may well be from its estimate, among these ``values``.

    A developing boundary layer loses the geometric mean of the viscous and the dynamic pressure.
    That grows as ``Q^1.5``, and so is left to the resistance and to the loss alike.
    """
    resistance, loss, compliance, inertance = values.T
    typical = np.sqrt((flows**2).mean(axis=1))
    typical = np.maximum(typical, _LEAST_SCALE**2 * typical.max())
    layer = np.sqrt(resistance * dynamic * typical)
    return np.column_stack(
        [
            resistance + layer,
            layer / typical + _MINOR_LOSS * np.maximum(dynamic, loss),
            _SHAPE_SPREAD * compliance,
            _SHAPE_SPREAD * inertance,
        ]
    )


def _least_values(segments: Sequence[Segment], values: np.ndarray, ends: Ends) -> np.ndarray:
    """Return the lower bounds, with which no flow in the network can feed itself.

    Pressure may recover only in a segment whose flow is prescribed.
    """
    given = {face for face, flag in zip(ends.faces, ends.prescribed, strict=True) if flag}
    least = _LEAST_SHARE * values
    losses = [-np.inf if given.intersection(each.between) else 0.0 for each in segments]
    least[:, _PARAMETERS.index("loss_coefficient")] = losses
    return least


def _scales(beat: Beat) -> tuple[np.ndarray, np.ndarray]:
    """Return the sizes against which a miss is judged at each face: in time, and in the mean."""
    drop = np.ptp(beat.pressures, axis=0).max()
    mean_drop = max(np.ptp(beat.pressures.mean(axis=1)), _LEAST_SCALE * drop)
    flows = abs(beat.outflows).max(axis=1)
    flows = np.maximum(flows, _LEAST_SCALE * flows.max())
    each = np.ones(len(flows))
    return np.array([drop * each, flows]), np.array([np.sqrt(drop * mean_drop) * each, flows])
