"""Whether a run has become periodic, or with constant data has settled, and since when.

Throughout, ``table`` is the history by column, and ``summary`` is the content of summary.json.

A slow approach changes little from one cycle to the next, and may still be far from its end. So a
drift of the means counts for as many cycles as fit into the run's slowest time constant.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from postprocess.files.summary import State, Summary, TimeResolution
from postprocess.files.table import Table

type Array = NDArray[np.float64]

#: The share of its peak by which a flow, a pressure or the wall shear may still be off.
TOLERANCE = 0.01
#: The note of a run whose coarser level had eddies, and yet the same wall shear in each cycle.
EDDIES_REPEAT = "eddies_repeat"
#: The note of a run that only serves a finer one.
SERVES = "serves"
# Such a run's wall shear may be off by this share, which is still far below its mesh's error.
_SERVING_SHEAR_TOLERANCE = 0.03
# Cycles that differ by this share of the difference before have stopped approaching each other.
_STALLED = 0.7
_LEAST_IRREGULAR_CYCLES = 4
# A stream may be unstable if the local wall shear is this much rougher in time than its mean over
# the wall, and changes by more than the solver's tolerance explains. Laminar flows through a
# carotid and a narrowing reached 2.8, and an unstable jet 4.7 or more.
_ROUGH = 3.5
_LEAST_CURVATURE = 0.005
# The local TAWSS of two cycles counts as the same if it differs by this share of its mean. That
# of one cycle is then 2% from the mean of many, which is half the error that a mesh leaves.
_SAME_TAWSS = 0.03
# Cycles of an unstable flow are averaged until the standard errors of the mean wall shear and of
# the pressure drop are these shares of them, or there are so many. A drop counts as this share of
# the pressure at least, which is about 0.5 mmHg.
_SHEAR_SAMPLING = 0.01
_DROP_SAMPLING = 0.02
_MOST_AVERAGED = 6
_LEAST_DROP = 0.005
# A run with constant data is judged in blocks of steps, each a quarter of all that came before.
_FIRST_BLOCK = 5
_BLOCK_GROWTH = 0.25
# A block belongs to the settled flow if its means agree to this share with the blocks before it.
_SAME_MEAN = 0.005
# The means of a flow that fluctuates need at least so many steps.
_LEAST_IRREGULAR_STEPS = 250


def block_ends() -> Iterator[int]:
    """Yield the number of steps after which each block ends, without end."""
    end = 0
    while True:
        end += max(_FIRST_BLOCK, round(_BLOCK_GROWTH * end))
        yield end


def next_block_end(steps: int) -> int:
    """Return the end of the first block that lasts beyond so many ``steps``."""
    return next(end for end in block_ends() if end > steps)


def ends_a_block(steps: int) -> bool:
    """Return whether a block ends after so many ``steps``."""
    return next_block_end(steps - 1) == steps


def settled_from(table: Table, summary: Summary) -> int:
    """Return the number of steps that are the start-up of a run with constant data.

    A block that differs from those before it, by more than its own fluctuations, makes them all a
    part of the start-up.
    """
    first = 0
    series = _series(table, summary)
    for start, end in _whole_blocks(series.shape[1])[1:]:
        block = series[:, start:end]
        drift = abs(block.mean(axis=1) - series[:, first:start].mean(axis=1))
        allowed = np.maximum(_SAME_MEAN * _peaks(series, start, end), block.std(axis=1))
        if (drift > allowed).any():
            first = start
    return first


def state(table: Table, summary: Summary) -> State | None:
    """Return how a run stands, or None if its data neither repeat nor are constant."""
    if not summary["step"]:
        return "settled"
    if summary["period"]:
        return _state_of_cycles(table, summary, summary["period"])
    return _state_of_blocks(table, summary, summary["step"]) if summary["constant_data"] else None


def whole_cycles(table: Table, summary: Summary) -> int:
    """Return the number of cycles that the history covers."""
    if not summary["period"] or not summary["step"]:
        return 0
    return int((table["time"][-1] + summary["step"] / 2 - summary["start"]) / summary["period"])


def cycle_change(table: Table, summary: Summary, cycles_back: int = 0) -> float | None:
    """Return the largest change of a face's flow or pressure between the last two cycles.

    It is a fraction of the largest flow or pressure at any face, because an outlet's own may be
    held at zero. The result is None before there are two whole cycles. With ``cycles_back``, two
    cycles that lie so many earlier are compared.
    """
    last = whole_cycles(table, summary) - cycles_back
    if last < 2 or not summary["openings"]:
        return None
    now = _cycle(table, summary, last)
    change = abs(now - _cycle(table, summary, last - 1)).max(axis=1) / _peaks(now, 0, None)
    return float(change[:-1].max())


def fluctuates(resolution: TimeResolution) -> bool:
    """Return whether a cycle with this ``resolution`` in time shows signs of an unstable stream."""
    return resolution["roughness"] > _ROUGH and resolution["curvature"] > _LEAST_CURVATURE


def drifts(table: Table, summary: Summary) -> bool:
    """Return whether the means of the last two whole cycles are still on their way somewhere."""
    assert summary["period"]
    count = whole_cycles(table, summary)
    now = _cycle(table, summary, count)
    change = now.mean(axis=1) - _cycle(table, summary, count - 1).mean(axis=1)
    remaining = abs(change) * _persistence(summary, summary["period"])
    return bool((remaining > TOLERANCE * _peaks(now, 0, None)).any())


def _closes(table: Table, summary: Summary, period: float) -> bool:
    """Return whether the first cycle ends in the state that a lead-in gave it to begin with."""
    resolution = summary.get("time_resolution")
    if "lead_in" not in summary or not resolution:
        return False
    # An unstable stream may be calm at that one instant.
    if fluctuates(resolution) and not summary["notes"].get(EDDIES_REPEAT):
        return False
    cycle = _cycle(table, summary, 1)
    change = cycle[:, -1] - [summary["lead_in"][name] for name in _names(summary)]
    remaining = abs(change) * _persistence(summary, period)
    tolerances = np.full(len(cycle), TOLERANCE)
    if summary["notes"].get(SERVES):
        tolerances[-1] = _SERVING_SHEAR_TOLERANCE
    return bool((remaining <= tolerances * _peaks(cycle, 0, None)).all())


def _state_of_averaged_cycles(table: Table, summary: Summary) -> State:
    """Return the state of a flow that fluctuates, whose means have stopped drifting."""
    change = cycle_change(table, summary) or 0.0
    if change <= TOLERANCE and summary["time_resolution"].get("tawss_change", 1) <= _SAME_TAWSS:
        return "periodic"
    count = whole_cycles(table, summary)
    averaged = min(summary["averaged_cycles"], count)
    means = np.array(
        [_cycle(table, summary, count - back).mean(axis=1) for back in range(averaged)]
    )
    shears = means[:, -1]
    pressures = means[:, len(summary["openings"]) : -1]
    drops = np.ptp(pressures, axis=1)
    drop = max(drops.mean(), _LEAST_DROP * abs(pressures).max())
    errors = np.std([shears, drops], axis=1, ddof=1) / np.sqrt(averaged)
    is_known = (errors <= [_SHEAR_SAMPLING * shears.mean(), _DROP_SAMPLING * drop]).all()
    return "irregular" if is_known or averaged >= _MOST_AVERAGED else "unsettled"


def _state_of_cycles(table: Table, summary: Summary, period: float) -> State:
    count = whole_cycles(table, summary)
    if count < 2:
        return "periodic" if count and _closes(table, summary, period) else "unsettled"
    if summary.get("averaged_cycles", 1) > 1:
        return _state_of_averaged_cycles(table, summary)
    cycles = [_cycle(table, summary, number) for number in range(max(count - 2, 1), count + 1)]
    shifts = np.diff([cycle.mean(axis=1) for cycle in cycles], axis=0)
    shifts = shifts * _persistence(summary, period) / _peaks(cycles[-1], 0, None)
    drifting = abs(shifts[-1]) > TOLERANCE
    change = cycle_change(table, summary) or 0.0
    if change <= TOLERANCE and not drifting.any():
        return "periodic"
    if count < _LEAST_IRREGULAR_CYCLES or (drifting & (shifts[-1] * shifts[0] > 0)).any():
        return "unsettled"
    before = cycle_change(table, summary, cycles_back=1) or 0.0
    return "irregular" if change > _STALLED * before else "unsettled"


def _state_of_blocks(table: Table, summary: Summary, step: float) -> State:
    series = _series(table, summary)
    first = settled_from(table, summary)
    blocks = [block for block in _whole_blocks(series.shape[1]) if block[0] >= first]
    if len(blocks) < 2:
        return "unsettled"
    start, end = blocks[-1]
    block = series[:, start:end]
    peaks = _peaks(series, start, end)
    fluctuation = block.std(axis=1)
    drift = abs(block.mean(axis=1) - series[:, slice(*blocks[-2])].mean(axis=1))
    remaining = drift * _persistence(summary, (end - start) * step)
    if ((remaining > TOLERANCE * peaks) & (drift > fluctuation)).any():
        return "unsettled"
    if (fluctuation <= TOLERANCE * peaks).all():
        return "settled"
    return "irregular" if end - first >= _LEAST_IRREGULAR_STEPS else "unsettled"


def _whole_blocks(steps: int) -> list[tuple[int, int]]:
    ends = itertools.takewhile(lambda end: end <= steps, block_ends())
    return list(itertools.pairwise([0, *ends]))


def _names(summary: Summary) -> list[str]:
    """Return the columns of each face's flow, of each face's pressure, and of the mean shear."""
    names = [f"{face}.{kind}" for kind in ("flow", "pressure") for face in summary["openings"]]
    return [*names, "wall_shear_mean"]


def _series(table: Table, summary: Summary) -> Array:
    """Return a row for each of the `_names`."""
    return np.array([table[name] for name in _names(summary)])


def _peaks(series: Array, start: int, end: int | None) -> Array:
    """Return, for each row of `_series`, the largest value of its kind from ``start`` to ``end``.

    A quantity that has died away is measured against a thousandth of what it has been.
    """
    sizes = np.maximum(abs(series[:, start:end]).max(axis=1), 1e-3 * abs(series[:, :end]).max(1))
    faces = len(series) // 2
    kinds = np.repeat([0, 1, 2], [faces, faces, 1])
    peaks = np.array([sizes[kinds == kind].max() for kind in kinds])
    return np.where(peaks > 0, peaks, 1.0)


def _persistence(summary: Summary, span: float) -> Array:
    """Return, for each row of `_series`, for how many times a ``span`` its drift may go on."""
    spans = max(summary["time_constant"] / span, 1.0)
    return np.append(np.full(2 * len(summary["openings"]), spans), 1.0)


def _cycle(table: Table, summary: Summary, number: int) -> Array:
    """Return the rows of `_series` at even steps through the cycle of this ``number``, from 1."""
    assert summary["period"] and summary["step"]
    steps = max(round(summary["period"] / summary["step"]), 1)
    phases = np.arange(1, steps + 1) / steps
    times = summary["start"] + (number - 1 + phases) * summary["period"]
    return np.array([np.interp(times, table["time"], row) for row in _series(table, summary)])
