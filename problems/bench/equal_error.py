"""The part of the benchmarks that races OpenFOAM to the same error of the local TAWSS.

Each program starts from the surface, on one core, and all of its CPU time counts. The error is the
area-weighted mean distance of the TAWSS's means over patches from those of a much finer run of our
own, relative to the mean TAWSS. It is measured on the steady flow, and a heartbeat is given the
error of the steady flow on its mesh.
"""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyvista as pv

import fsi_forms as ff
from postprocess import Results, open_results
from postprocess.analysis.patches import patch_means
from postprocess.analysis.transfer import on_wall
from postprocess.files.folder import GENERATED_MESH
from problems.bench.bench import Bench
from problems.bench.cases import Case
from problems.bench.openfoam import Answer, Flow, OpenFoam, read_answer
from problems.bench.openfoam_files import Settings
from problems.harness.comparison import Comparison
from problems.harness.patients import PATIENTS, Patient, data_folder

_OURS = "fsi-forms"
_PEER = "OpenFOAM"
# On cubes that are smaller than this, in cm, OpenFOAM's step shrinks with them. Its error would
# otherwise outweigh the mesh's.
_SIZE_OF_LONGEST_STEP = 0.04
_COLOURS = {_OURS: "tab:red", _PEER: "tab:blue"}


@dataclass(frozen=True)
class Vessel:
    """A vessel of the race.

    Attributes:
        patient: Its surface and its inflow.
        refinements: The values of ``mesh.refinement`` at which fsi-forms runs.
        sizes: The edge lengths of OpenFOAM's cubes, in cm.
        errors: The local errors at which the times are compared, in per cent.
        reference: The refinement of the reference.
        finest_residual: The residual at which OpenFOAM's steady solve ends on its finest mesh.
    """

    patient: Patient
    refinements: Sequence[float]
    sizes: Sequence[float]
    errors: Sequence[float]
    reference: float
    finest_residual: float = Settings.steady_residual


_REFINEMENTS = 0.5, 0.65, 0.8, 1
_LOBED = Patient("aneurysm_lobed/aneurysm.stl", "mm", "cca_inlet.dat", "9 mL/s")
VESSELS = {
    "carotid": Vessel(
        PATIENTS["carotid"], _REFINEMENTS, (0.05, 0.032, 0.02), (6, 4.5, 4.1), 2.6, 1e-4
    ),
    "aneurysm": Vessel(_LOBED, _REFINEMENTS, (0.08, 0.056, 0.04), (9, 7), 2),
}


class Point(NamedTuple):
    """One run's CPU seconds, and its errors in per cent: on patches, at nodes, and of two means."""

    cells: int
    seconds: float
    local: float
    nodal: float
    mean: float
    drop: float


#: The points of each program.
type Curves = dict[str, list[Point]]


class Reference:
    """The ``results`` of a fine run, which measure the errors of others."""

    def __init__(self, results: Results) -> None:
        self._results = results
        self._wall = results.wall
        self._patch_means = patch_means(self._wall)

    @cached_property
    def flow(self) -> Flow:
        return Flow.of(self._results)

    def point(self, cells: int, seconds: float, wall: pv.PolyData, drop: float) -> Point:
        """Return the point of a run that has this TAWSS on its ``wall``, and this ``drop``."""
        true = self._wall["tawss"]
        errors = on_wall(wall, ["tawss"], self._wall.points)["tawss"] - true
        weights = 100 * self._wall["area"] / (self._wall["area"] @ true)
        local = weights @ np.abs(self._patch_means @ errors)
        of_drop = 100 * (drop / _drop(self._results) - 1)
        return Point(cells, seconds, local, weights @ np.abs(errors), weights @ errors, of_drop)


@dataclass(frozen=True)
class Race:
    """The runs of both programs on the vessel of this ``name``, with a ``heartbeat`` or steady."""

    bench: Bench
    name: str
    heartbeat: bool

    @property
    def vessel(self) -> Vessel:
        return VESSELS[self.name]

    @cached_property
    def case(self) -> Case:
        """Our case, whose outlets are at zero pressure so that OpenFOAM can have the same."""
        patient = self.vessel.patient
        surface = data_folder() / "surfaces" / patient.surface
        inflow = {"type": "inflow", "profile": "parabolic", "flow": patient.mean_flow}
        if self.heartbeat:
            inflow |= {"flow": str(self._waveform), "mean_flow": patient.mean_flow}
        tables = {
            "mesh": {"path": str(surface), "unit": patient.unit},
            "fluid": {"density": 1.06, "viscosity": 0.04},
            "boundaries.inlet": inflow,
            'boundaries."outlet*"': {"type": "pressure"},
            "boundaries.wall": {"type": "wall"},
            "time": {} if self.heartbeat else {"scheme": "steady"},
        }
        flow = "heartbeat" if self.heartbeat else "steady"
        return self.bench.cases.written(f"{self.name}_{flow}", tables)

    @cached_property
    def reference(self) -> Reference:
        """The reference of the steady flow, which is computed once and kept."""
        if self.heartbeat:
            return self._steady.reference
        refinement = self.vessel.reference
        folder = self.case.path.with_name(f"{self.case.name}_{refinement:g}")
        if not folder.exists():
            shutil.move(
                self.bench.run(self.case, 1, {"mesh.refinement": refinement}).folder, folder
            )
        return Reference(open_results(folder))

    def ours(self, refinement: float) -> Point:
        """Run fsi-forms with its coarser levels and its error estimate, but without its report."""
        run = self.bench.run(self.case, 1, {"mesh.refinement": refinement})
        steady = run
        if self.heartbeat:
            mesh = {"mesh.path": str(run.folder / f"{GENERATED_MESH}.msh")}
            steady = self.bench.run(self._steady.case, 1, mesh)
        results = open_results(steady.folder)
        seconds = run.process.cpu_seconds
        return self.reference.point(run.cells, seconds, results.wall, _drop(results))

    def theirs(self, size: float) -> Point:
        """Run OpenFOAM with cubes of this ``size``."""
        answer, seconds = self._run_peer(size)
        print(f"  OpenFOAM, {self.case.name}: {answer.cells:,} cells; {seconds:.0f} s", flush=True)
        return self.reference.point(answer.cells, seconds, answer.wall, answer.drop)

    def curves(self) -> Curves:
        return {
            _OURS: [self.ours(refinement) for refinement in self.vessel.refinements],
            _PEER: [self.theirs(size) for size in self.vessel.sizes],
        }

    @cached_property
    def _steady(self) -> "Race":
        return replace(self, heartbeat=False)

    @property
    def _waveform(self) -> Path:
        return data_folder() / "waveforms" / self.vessel.patient.waveform

    def _run_peer(self, size: float) -> tuple[Answer, float]:
        assert self.bench.openfoam
        program = OpenFoam(self.bench.openfoam)
        flow = self.reference.flow
        if self.heartbeat:
            flow = flow.pulsing(*np.loadtxt(self._waveform).T)
        settings = Settings(steps=round(Settings.steps * max(_SIZE_OF_LONGEST_STEP / size, 1)))
        if size == min(self.vessel.sizes):
            settings = replace(settings, steady_residual=self.vessel.finest_residual)
        folder = self.bench.scratch(f"openfoam_{self.case.name}_{size:g}")
        seconds = program.mesh(flow, size, settings, folder) + program.solve(flow, settings, folder)
        return read_answer(flow, settings, folder), seconds


def openfoam(bench: Bench, table: Comparison) -> None:
    """Compare the CPU times to equal errors, in steady flows and in heartbeats."""
    if not (bench.openfoam and bench.cases.data):
        raise ff.InputError("this part needs --openfoam and FSI_FORMS_DATA, and has no quick size")
    steady = {name: Race(bench, name, heartbeat=False).curves() for name in VESSELS}
    heartbeats = {name: Race(bench, name, heartbeat=True).curves() for name in VESSELS}
    show(bench, table, steady, heartbeats)


def show(
    bench: Bench, table: Comparison, steady: dict[str, Curves], heartbeats: dict[str, Curves]
) -> None:
    """Tabulate and draw the curves of each vessel's ``steady`` flow and of its heartbeat."""
    races = {}
    for name, curves in heartbeats.items():
        # OpenFOAM has the same meshes for both flows.
        points = list(map(_with_errors, curves[_PEER], steady[name][_PEER]))
        races[name, "heartbeat"] = curves | {_PEER: points}
    races |= {(name, "steady"): curves for name, curves in steady.items()}
    for (name, flow), curves in races.items():
        for error in VESSELS[name].errors:
            ours, theirs = (seconds_at(curves[who], error) for who in (_OURS, _PEER))
            label = f"{name}, {flow}, to {error:g}%: times faster"
            table.show(label, theirs / ours, f"{ours:.0f} s against {theirs:.0f} s")
    rows = [
        [name, who, *_cells(point)]
        for name in heartbeats
        for who, points in races[name, "heartbeat"].items()
        for point in points
    ]
    errors = ["local, %", "at nodes, %", "mean TAWSS, %", "drop, %"]
    bench.script.table("runs", ["heartbeat in", "program", "cells", "CPU s", *errors], rows)
    bench.script.figure("cost", lambda figure: _draw(figure, races), (9, 3.8))


def seconds_at(points: Sequence[Point], error: float) -> float:
    """Return the seconds to a local ``error``, on a power law between the two nearest ``points``.

    It is NaN if the points do not reach that error from both sides.
    """
    errors, seconds = np.log(sorted((point.local, point.seconds) for point in points)).T
    return float(np.exp(np.interp(np.log(error), errors, seconds, left=np.nan, right=np.nan)))


def _with_errors(point: Point, of: Point) -> Point:
    return of._replace(cells=point.cells, seconds=point.seconds)


def _cells(point: Point) -> list[str]:
    costs = [f"{point.cells:,}", f"{point.seconds:.0f}"]
    sizes = [f"{point.local:.1f}", f"{point.nodal:.1f}"]
    return [*costs, *sizes, f"{point.mean:+.1f}", f"{point.drop:+.1f}"]


def _draw(figure: Any, races: dict[tuple[str, str], Curves]) -> None:
    panels = dict(zip(VESSELS, figure.subplots(1, len(VESSELS), sharey=True), strict=True))
    for (name, flow), curves in races.items():
        style = {"linestyle": "--", "alpha": 0.5} if flow == "steady" else {"linewidth": 2}
        for who, points in curves.items():
            _, seconds, errors, *_ = zip(*points, strict=True)
            label = f"{who}, {flow}"
            panels[name].loglog(seconds, errors, marker="o", c=_COLOURS[who], label=label, **style)
    for name, axes in panels.items():
        axes.set(title=name.capitalize(), xlabel="CPU seconds, meshing included")
        axes.set_xticks([10, 30, 100, 300], ["10", "30", "100", "300"])
        axes.set_yticks([3, 4, 5, 7, 10, 15], ["3", "4", "5", "7", "10", "15"])
        axes.minorticks_off()
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("local error of the steady flow's TAWSS, %")
    figure.axes[0].legend()


def _drop(results: Results) -> float:
    return results.summary["faces"]["inlet"]["mean_pressure"]
