"""Measures what a compliant wall costs beside a rigid one, and how its solver scales."""

from collections.abc import Iterator
from functools import partial

from benchmarks.bench import RANKS, Bench, Run, mean_step
from benchmarks.table import Row, at_most

COARSE_ARTERY = 0.55


def cost(bench: Bench) -> Iterator[Row]:
    """Yield the time per cell and step of each compliant wall, over that of the rigid lumen."""
    cases = [bench.cases.artery(wall, COARSE_ARTERY) for wall in ("rigid", "solid", "membrane")]
    for case in cases:
        bench.warm(case)
    rigid, *others = bench.alternate(*(partial(bench.run, c, RANKS) for c in cases), rounds=2)
    for case, runs, limit in zip(cases[1:], others, (2.5, 1.3), strict=True):
        ratio = _per_cell(runs) / _per_cell(rigid)
        detail = f"{runs[0]}; rigid: {rigid[0]}"
        label = f"`{case.name}`: time per cell and step, against the rigid lumen"
        yield at_most(label, ratio, limit, " times", detail)


def growth(bench: Bench) -> Iterator[Row]:
    """Yield how the time of a step with a solid wall grows with ten times the cells."""
    cases = [
        bench.cases.artery("solid", refinement)
        for refinement in (COARSE_ARTERY, 2.25 * COARSE_ARTERY)
    ]
    bench.warm(cases[0])
    small, large = (bench.run(case, RANKS, steps=20) for case in cases)
    cells = large.summary["cells"] / small.summary["cells"]
    label = f"a solid wall with {cells:.1f} times the cells: time per step"
    ratio = large.seconds_per_step / small.seconds_per_step
    yield at_most(label, ratio, 1.3 * cells, " times", f"{small}; {large}")


def _per_cell(runs: list[Run]) -> float:
    return mean_step(runs) / float(runs[0].summary["cells"])
