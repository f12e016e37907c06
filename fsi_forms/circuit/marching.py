"""The periodic state of a lumped vessel with circuits, which valves and chambers make nonlinear.

Cycles are stepped through with the simulation's own time scheme. Anderson mixing of their ends
removes the slow drift of blood between the veins, and keeps the total volume.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fsi_forms.boundaries.circuit import Port
from fsi_forms.boundaries.conditions import Pressure
from fsi_forms.boundaries.outlets.model import OutletModel
from fsi_forms.circuit.loads import Loads
from fsi_forms.discrete.schemes import weights
from fsi_forms.errors import InputError

if TYPE_CHECKING:
    from fsi_forms.circuit.lumped import LumpedModel

_MOST_CYCLES, _MEMORY, _MOST_REVISIONS, _TOLERANCE = 150, 8, 20, 1e-5


class Marched(NamedTuple):
    """A periodic solution, with a row for each step from time 0, and each face's first states."""

    pressure: np.ndarray
    flows: np.ndarray
    pressures: np.ndarray
    states: dict[str, list[float]]


def periodic_state(lumped: "LumpedModel") -> Marched:
    """Return the periodic solution of a ``lumped`` model, or raise `InputError` if it has none."""
    march = _March(lumped)
    start = march.first_levels()
    starts: list[np.ndarray] = []
    ends: list[np.ndarray] = []
    for _ in range(_MOST_CYCLES):
        levels = march.cycle(start)
        end, scale = levels[[-1, -2]].ravel(), np.tile(abs(levels).max(axis=0), 2)
        scale = np.tile(march.is_memory, 2) / np.where(scale > 0, scale, 1)
        if abs((end - start) * scale).max() < _TOLERANCE:
            return march.result(np.roll(levels, 1, axis=0))
        starts, ends = [*starts[-_MEMORY:], start], [*ends[-_MEMORY:], end]
        misses = (np.array(ends) - starts) * scale
        mix = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1], rcond=1e-6)[0]
        start = end - mix @ np.diff(ends, axis=0)
    raise InputError(
        f"the circuit does not repeat after {_MOST_CYCLES} cycles; check that nothing fills or "
        'drains it for ever, or start with time.initial = "rest"'
    )


class _March:
    """Steps a lumped model. A level holds the inlet's pressure, the flows and the loads' values."""

    def __init__(self, lumped: "LumpedModel") -> None:
        self._lumped, faces, vessel = lumped, lumped.outlets, lumped.vessel
        conditions = {face: lumped.conditions[face] for face in faces}
        self._loads = loads = Loads(
            {face: c for face, c in conditions.items() if isinstance(c, OutletModel | Port)}
        )
        self._loaded = [faces.index(face) for face in loads.faces]
        self._given = np.zeros((lumped.steps, len(faces)))
        for k, condition in enumerate(conditions.values()):
            if isinstance(condition, Pressure):
                self._given[:, k] = lumped.sample(condition.pressure)
        branches = [vessel.branch(face) for face in faces]
        self._resistances, self._inertances = np.array([b[:2] for b in branches]).T
        self._losses = np.array([lumped.resampled(b.remainder) for b in branches]).T
        self._supply = lumped.inflow - lumped.resampled(vessel.remainder)
        counts = [len(names) for names in loads.state_names]
        self._cuts = np.cumsum([1, len(faces), *(2 + 2 * count for count in counts)])[:-1]
        own = [np.repeat([0, 1, 0], [2, count, count]) for count in counts]
        #: Marks the entries of a level that the next step depends on.
        self.is_memory = np.concatenate([[vessel.compliance > 0], self._inertances > 0, *own])

    def first_levels(self) -> np.ndarray:
        """Return two equal levels, with the loads' own initial states and no flow."""
        values = self._loads.start(0.0, np.zeros(len(self._loaded)))
        pressure = np.median([own[0] for own in values])
        return np.tile(np.concatenate([[pressure], 0 * self._resistances, *values]), 2)

    def cycle(self, start: np.ndarray) -> np.ndarray:
        """Return the level after each step of a cycle. ``start`` joins the two before it."""
        lumped, levels = self._lumped, list(start.reshape(2, -1)[::-1])
        for index in range(1, lumped.steps + 1):
            levels.append(self._step(index, levels[-1], levels[-2]))
        return np.array(levels[2:])

    def result(self, levels: np.ndarray) -> Marched:
        """Return the solution that has these ``levels``."""
        pressure, flows, *values = np.split(levels, self._cuts, axis=1)
        pressures, loads = self._given.copy(), self._loads
        pressures[:, self._loaded] = np.column_stack([own[:, 0] for own in values])
        states = {
            face: own[0, 2 : 2 + len(names)].tolist()
            for face, names, own in zip(loads.faces, loads.state_names, values, strict=True)
        }
        return Marched(pressure[:, 0], flows, pressures, states)

    def _step(self, index: int, *past: np.ndarray) -> np.ndarray:
        lumped, loads, loaded = self._lumped, self._loads, self._loaded
        step, row = lumped.period / lumped.steps, index % lumped.steps
        scheme = weights("bdf2", step, [0, -step])
        loads.begin_step(index * step, scheme, [np.split(own, self._cuts)[2:] for own in past])
        base = (scheme.past[0] * past[0] + scheme.past[1] * past[1])[: self._cuts[1]]
        # The first row balances the flows, and each other one the pressures along a branch.
        inertia = scheme.rate * np.r_[lumped.vessel.compliance, -self._inertances]
        vessel = np.diag(inertia - np.r_[0, self._resistances])
        vessel[0, 1:] = vessel[1:, 0] = 1
        known = inertia * base + np.r_[self._supply[row], self._given[row] + self._losses[row]]
        rows = np.add(loaded, 1)
        for _ in range(_MOST_REVISIONS):
            matrix, load = vessel.copy(), known.copy()
            matrix[np.ix_(rows, rows)] -= loads.impedances
            load[rows] += loads.offsets
            try:
                found = np.linalg.solve(matrix, load)
            except np.linalg.LinAlgError:
                break
            flows = found[rows]
            pressures = loads.offsets + loads.impedances @ flows
            if not loads.revise(flows):
                return np.concatenate([found, *loads.values(flows, pressures)])
        raise InputError(f"the circuit's equations have no solution at t = {index * step:.4g}")
