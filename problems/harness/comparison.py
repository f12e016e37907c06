"""A benchmark's table, which shows each quantity with its reference, target, mesh and cost."""

import math
import time
from typing import Self

from fsi_forms import Model
from problems.harness.script import Script

_HEADER = ("quantity", "reference", "ours", "error", "target", "", "mesh", "CPU s")
_ELEMENTS = {"p1-p1": "P1-P1", "taylor-hood": "Taylor-Hood"}
_CELLS = {"tetrahedron": "tetrahedra", "hexahedron": "hexahedra"}


class Comparison:
    """Collects rows, and writes ``comparison.md`` at the end of its ``with`` block.

    Call `computed` after each computation, and then one of the other methods for each quantity. In
    those, ``what`` names the quantity and ``ours`` is its computed value. All ranks must make the
    same calls.
    """

    def __init__(self, script: Script) -> None:
        self._script = script
        self._rows: list[list[str]] = []
        self._source = ["", ""]
        self._started = time.process_time()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._script.table("comparison", _HEADER, self._rows)

    def computed(self, mesh: Model | str, detail: str = "") -> None:
        """Label the next row with a ``mesh``, a ``detail`` and the CPU time since the last call."""
        now = time.process_time()
        seconds, self._started = self._script.comm.allreduce(now - self._started), now
        text = mesh if isinstance(mesh, str) else describe(mesh)
        self._source = [f"{text}, {detail}" if detail else text, f"{max(seconds, 1):.0f}"]

    def relative(
        self, what: str, ours: float, reference: float, tolerance: float | None = None
    ) -> None:
        """Check the relative error against ``reference``, or without a ``tolerance`` show it."""
        error, met, target = ours / reference - 1, None, ""
        if tolerance is not None:
            met = self._script.check(f"{what}, relative error", error, -tolerance, tolerance)
            target = f"{100 * tolerance:.3g}%"
        self._add(what, f"{reference:.6g}", f"{ours:.6g}", f"{100 * error:+.2f}%", target, met)

    def between(
        self, what: str, ours: float, low: float, high: float, checked: bool = True
    ) -> None:
        """Check that ``ours`` lies in a published interval, or only show it if not ``checked``.

        The error is the distance from the interval.
        """
        met = self._script.check(what, ours, low, high) if checked else None
        nearest = min(max(ours, low), high)
        error = "" if ours == nearest else f"{100 * (ours / nearest - 1):+.2f}%"
        self._add(what, f"{low:g} to {high:g}", f"{ours:.5g}", error, "inside" * checked, met)

    def at_most(self, what: str, ours: float, limit: float | None) -> None:
        """Check that ``ours`` does not exceed ``limit``, or without a limit only show it."""
        met = None if limit is None else self._script.check(what, ours, high=limit)
        self._add(what, "", f"{ours:.2g}", "", "" if limit is None else f"≤ {limit:g}", met)

    def order(self, what: str, ours: float, theory: float, sharp: bool = True) -> None:
        """Check that an order of convergence is within 0.2 of ``theory``.

        If ``theory`` is only a lower bound, and so not ``sharp``, any higher order passes too.
        """
        met = self._script.check(what, ours, theory - 0.2, theory + 0.2 if sharp else math.inf)
        reference, target = (f"{theory:g}", "0.2") if sharp else (f"≥ {theory:g}", "0.2 below")
        self._add(what, reference, f"{ours:.2f}", f"{ours - theory:+.2f}", target, met)

    def _add(
        self, what: str, reference: str, ours: str, error: str, target: str, met: bool | None
    ) -> None:
        verdict = {None: "", True: "met", False: "**missed**"}[met]
        self._rows.append([what, reference, ours, error, target, verdict, *self._source])
        self._source = ["", ""]


def element_name(element: str) -> str:
    """Return the name of an ``element`` pair as it is printed, such as "Taylor-Hood"."""
    return _ELEMENTS[element]


def describe(model: Model) -> str:
    """Return the mesh and the elements of a ``model``, as in "1,200 triangles, Taylor-Hood"."""
    cell = model.domain.mesh.basix_cell().name
    element = element_name(model.discretisation.element)
    return f"{model.cells:,} {_CELLS.get(cell, f'{cell}s')}, {element}"
