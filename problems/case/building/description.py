"""Describes a problem to its user in a few lines, with estimates of what it needs."""

import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fsi_forms import (
    Inflow,
    InputError,
    Model,
    Outflow,
    Pressure,
    Resistance,
    ViscosityLaw,
    Waveform,
    Windkessel,
    on_root,
)
from fsi_forms.boundaries.conditions import Condition
from fsi_forms.circuit.circuits import circuits_of
from fsi_forms.errors import warn
from fsi_forms.parameters import Distribution, Parametrised
from problems.case.building.conditions import mean_of
from problems.case.building.problem import Problem
from problems.case.schema import units

# Fitted to the peak resident memory and the result folders of runs.
_BYTES_A_RANK = 300e6
_BYTES_AN_UNKNOWN = {"fast": 2.6e3, "paper": 8e3, "direct": 8e3}
_FILE_BYTES_AN_UNKNOWN = {"frame": 23, "checkpoint": 37, "mesh": 46}


def describe(problem: Problem, growth: float | None = None) -> list[str]:
    """Return lines on a ``problem``'s mesh, times and laws, and on what was assumed of files.

    If it stands in for a problem on a finer mesh, ``growth`` is the ratio of their cells.
    """
    model = problem.model
    case = problem.case
    walls = "compliant" if model.compliant else "moving" if model.moving else "rigid"
    times = "steady state"
    if problem.step:
        times = f"{problem.steps:,} steps of {problem.step:g} s to {problem.end:g} s"
        if problem.timing.open_ended:
            goal = "is periodic" if problem.period else "has settled"
            times = f"steps of {problem.step:g} s until the flow {goal}"
        times += f", with a cycle of {problem.period:g} s" if problem.period else ""
    ranks = model.domain.comm.size
    size = f"{model.cells:,} cells, {model.unknowns:,} unknowns"
    if growth:
        size = f"about {round(growth * model.cells, -3):,.0f} cells"
    return [
        f"{case.source.name}: {size}, {walls} walls, "
        f"{ranks} rank{'s' * (ranks > 1)}, {case.units} units",
        times,
        *_laws(model),
        *(f"tracer {name} enters at {', '.join(t.inflow)}" for name, t in problem.tracers.items()),
        *(f"note: {note}" for note in problem.notes),
    ]


def describe_faces(problem: Problem, conditions: Mapping[str, Condition]) -> list[str]:
    """Return a line for each of the ``conditions`` of a ``problem``. Collective."""
    width = max(map(len, conditions), default=0)
    entries = problem.case.boundaries
    kinds = {face: entries[label].type for label, faces in problem.faces.items() for face in faces}
    return [
        f"  {face:<{width}}  {kinds[face]:<10}  area {problem.model.domain.area(face):<9.4g} "
        f"{_parameters(problem, condition)}".rstrip()
        for face, condition in conditions.items()
    ]


def _parameters(problem: Problem, condition: Condition) -> str:
    match condition:
        case Inflow(flow=signal) | Outflow(flow=signal):
            name = "flow"
            scale = 1.0
            unit = ""
            if problem.model.domain.dimension == 3:
                scale = 1e6 * units.system_unit(units.FLOW, problem.case.units)
                unit = " mL/s"
        case Pressure(pressure=signal):
            name = "pressure"
            unit = " mmHg"
            scale = 1 / units.millimetre_of_mercury(problem.case.units)
        case Resistance():
            return f"R {condition.resistance:.5g}"
        case Windkessel():
            proximal = condition.proximal_resistance
            distal = condition.distal_resistance
            return f"Rp {proximal:.5g}, C {condition.capacitance:.5g}, Rd {distal:.5g}"
        case _:
            return _declared(condition, problem.model)
    if not isinstance(signal, Waveform):
        return f"{name} {scale * mean_of(signal):.4g}{unit}"
    low = scale * signal.values.min()
    high = scale * signal.values.max()
    return f"{name} {low:.4g} to {high:.4g}, mean {scale * signal.mean:.4g}{unit}"


def _declared(owner: Parametrised, model: Model, names: Collection[str] | None = None) -> str:
    """Return the parameters of an ``owner`` in a ``model``, or those of some ``names``."""

    def shown(value: Any) -> str:
        if callable(value):
            values = value.values if isinstance(value, Waveform) else _on_wall(value, model)
            return f"{values.min():.5g} to {values.max():.5g}"
        return f"{value:.5g}"

    chosen = ((name, x) for name, x, _ in owner.parameters() if names is None or name in names)
    return ", ".join(f"{name} {shown(x)}" for name, x in chosen if x is not None)


def _on_wall(function: Distribution, model: Model) -> np.ndarray:
    points = model.domain.midpoints(model.wall_facets.astype(np.int32))
    values = function(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]).T)
    extremes = [values.min(), values.max()] if len(values) else []
    return np.concatenate(model.domain.comm.allgather(extremes))


def _laws(model: Model) -> Iterator[str]:
    if model.fluid and isinstance(law := model.fluid.viscosity, ViscosityLaw):
        yield f"viscosity law {law.name}: {_declared(law, model)}"
    for circuit in circuits_of(model.boundaries):
        for name, element in circuit.elements.items():
            nodes = " to ".join(element.between)
            yield f"{element.name} {name}, from {nodes}: {_declared(element, model)}"
    for name, device in model.devices.items():
        kind = type(device).__name__.removeprefix("Immersed").lower()
        yield f"{kind} {name}: {_declared(device, model)}".removesuffix(": ")
    if model.solid:
        particular = _declared(model.solid.wall_law, model)
        moduli = _declared(model.solid, model, ("young_modulus", "poisson_ratio"))
        yield f"wall law {model.solid.wall_law.name}: {moduli}{', ' * bool(particular)}{particular}"


def memory_needed(problem: Problem, ranks: int, growth: float = 1) -> float:
    """Return the bytes of memory that all ``ranks`` need together, within a factor of two.

    The ``problem``'s unknowns are multiplied by ``growth``.
    """
    model = problem.model
    unknowns = growth * model.unknowns
    solver = problem.case.solver
    dimension = model.domain.dimension
    quadratic = model.discretisation.degree == 2
    each = _BYTES_AN_UNKNOWN[solver.preset] * (2.5 if quadratic else 1) * (1, 0.4)[dimension == 2]
    if solver.preset == "direct" or solver.subdomain_solver == "lu":
        # Nested dissection fills in like n^(4/3) in 3D, and hardly at all in 2D.
        size = unknowns / (1 if solver.preset == "direct" else solver.subdomains or ranks)
        each += (150 * size ** (1 / 3) if dimension == 3 else 1.5e3) * (2 if quadratic else 1)
    return ranks * _BYTES_A_RANK + each * unknowns


def disk_needed(problem: Problem, growth: float = 1) -> float:
    """Return the bytes on disk of the mesh, the frames, two checkpoints and the history.

    The ``problem``'s unknowns are multiplied by ``growth``.
    """
    every = problem.case.output.fields_every
    if every is None:
        cycle = min(problem.period or problem.end, problem.end) / (problem.step or 1)
        every = max(5, round(cycle / 25))
    frames = 2 + (problem.steps // every if every else 0)
    each = frames * _FILE_BYTES_AN_UNKNOWN["frame"] + 2 * _FILE_BYTES_AN_UNKNOWN["checkpoint"]
    each += _FILE_BYTES_AN_UNKNOWN["mesh"]
    columns = 10 + 2 * len(problem.model.open_faces) + 7 * len(problem.probes)
    return each * growth * problem.model.unknowns + 20 * columns * problem.steps


def size_text(count: float) -> str:
    """Return a ``count`` of bytes in megabytes or gigabytes."""
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


def require_room(problem: Problem, folder: Path) -> None:
    """Warn of a run that may not fit the machine, and refuse one that cannot. Collective."""
    comm = problem.model.domain.comm
    machines = len(set(comm.allgather(MPI.Get_processor_name())))
    memory = memory_needed(problem, comm.size) / machines
    disk = disk_needed(problem)

    def check() -> None:
        nearest = next(path for path in [folder, *folder.absolute().parents] if path.exists())
        installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        for needed, present, what, advice in (
            (memory, installed, "memory", "coarsen the mesh, or use more machines"),
            (disk, shutil.disk_usage(nearest).free, "disk", "raise output.fields_every"),
        ):
            message = (
                f"the run needs about {size_text(needed)} of {what}, and there is "
                f"{size_text(present)}; {advice}"
            )
            if needed > 3 * present:
                raise InputError(message)
            if needed > 0.8 * present:
                warn(message)

    on_root(comm, check)
