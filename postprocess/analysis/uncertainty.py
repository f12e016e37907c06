"""The error of a result, from its values on a series of meshes.

The main part is the grid convergence index of Celik et al. (J. Fluids Eng. 130, 078001, 2008), from
the two finest meshes. Meshes that are made anew are not nested, so their values scatter. The order
that three of them show is then mostly noise, and the index takes the order that the result is known
to have. Two meshes may also agree by chance, which two further parts allow for. They are the
extrapolation from the third finest mesh, if there is one, and the scatter that the caller expects.
The parts add as independent errors.

This rule was chosen on the exact solutions of problems/stated_errors.py and on patients' vessels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

Array = NDArray[np.float64]

#: The number of meshes from which an error is estimated.
LEAST_MESHES = 3
#: The order of linear elements, which a mean over the wall reaches.
FORMAL_ORDER = 2.0
#: The order of pressures and of extremes, whose errors near open faces and at nodes fall slowly.
USUAL_ORDER = 1.5
# Celik et al.'s factor of safety.
_SAFETY = 1.25
# Values that turn back, or whose changes do not shrink, are taken to converge so much more slowly.
_LOST_ORDER = 0.5


@dataclass(frozen=True)
class Estimate:
    """What a series of meshes says about the finest one's value.

    Attributes:
        error: its error, in the value's own unit.
        limit: the value extrapolated to cells of no size.
        order: the observed order of convergence, or None if the values show none.
    """

    error: float
    limit: float
    order: float | None


def estimate(
    sizes: Sequence[float],
    values: Sequence[float],
    scatter: float = 0.0,
    order: float = USUAL_ORDER,
) -> Estimate:
    """Estimate the error of the last of two or more ``values``.

    Args:
        sizes: the cell size of each mesh, in any unit, falling from each mesh to the next.
        values: the value on each mesh.
        scatter: how far the last value may be off although all agree, in the values' unit.
        order: the power of the cell size with which the error is known to fall.
    """
    h = np.array(sizes[-LEAST_MESHES:], dtype=float) / sizes[-1]
    y = np.array(values[-LEAST_MESHES:], dtype=float)

    def remainder(mesh: int, power: float) -> float:
        """Return what Richardson's extrapolation from a coarser mesh adds to the last value."""
        return float((y[-1] - y[mesh]) / (h[mesh] ** power - 1))

    changes = np.diff(y)
    observed = None
    if len(y) == LEAST_MESHES and changes[0] * changes[1] > 0:
        observed = _observed_order(h, changes[0] / changes[1])
    from_third = 0.0
    if len(y) == LEAST_MESHES:
        from_third = remainder(0, order if observed else order - _LOST_ORDER)
    parts = _SAFETY * remainder(-2, order), from_third, scatter
    limit = float(y[-1]) + remainder(-2, float(np.clip(observed or order, 1, FORMAL_ORDER)))
    return Estimate(math.hypot(*parts), limit, observed)


def _observed_order(h: Array, ratio: float) -> float | None:
    """Return the power of the sizes ``h`` whose two changes have this ``ratio``, if any."""

    def excess(order: float) -> float:
        first, second = np.diff(h**order)
        return float(first / second - ratio)

    lowest = 0.05
    highest = 20.0
    if excess(lowest) >= 0:
        return None
    return highest if excess(highest) <= 0 else float(brentq(excess, lowest, highest))


def local_errors(sizes: Sequence[float], fields: Sequence[Array]) -> Array:
    """Estimate the error at each node of the last of two or more ``fields`` on the wall.

    Args:
        sizes: the cell size of each mesh, falling.
        fields: the values from each mesh, all at the nodes of the finest.
    """
    change = np.abs(fields[-1] - fields[-2])
    return _SAFETY * change / ((sizes[-2] / sizes[-1]) ** FORMAL_ORDER - 1)
