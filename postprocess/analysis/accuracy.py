"""The results of one case on a series of meshes, with their errors."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial import KDTree

from fsi_forms import InputError
from fsi_forms.dimensions import MMHG
from postprocess.analysis import statistics, uncertainty
from postprocess.analysis.devices import device_errors
from postprocess.analysis.patches import facets_of, patch_means
from postprocess.analysis.result_warnings import list_warnings
from postprocess.analysis.results import Results, open_results
from postprocess.analysis.statistics import tawss_statistics
from postprocess.analysis.transfer import on_wall
from postprocess.files import folder as layout
from postprocess.files import vtk_xml
from postprocess.files.storage import as_output_error, write_json
from postprocess.files.summary import Summary
from postprocess.files.table import Table

if TYPE_CHECKING:
    import pyvista as pv

#: The three results whose errors are judged, with their titles.
TITLES = {
    "mean_tawss": "Mean TAWSS",
    "tawss_95": "95th percentile of TAWSS",
    "pressure_drop": "Mean pressure drop",
}
#: These results of a solid wall get an error too, which the tolerance does not apply to. Each is a
#: mean over the lumen's surface, when the lumen is largest.
WALL_TITLES = {"von_mises": "Mean peak wall stress", "wall_strain": "Mean peak wall strain"}
#: The error of a pressure drop below this, which is 0.5 mmHg, is taken relative to this.
LEAST_DROP = {"cgs": 5 * MMHG, "si": 0.5 * MMHG}
#: A level needs this many times the cells of the one below, or the two would agree by likeness.
LEAST_GROWTH = 1.25

# Local errors of either sign mostly cancel in the mean over the wall. This share of them may not.
_LEFT_IN_MEAN = 1 / 3
# Most of a stenosis's drop is lost in its jet. The wall's errors still reach this share of it.
_LEAST_FRICTION = 0.2
_OF_FACES = "systolic_pressure", "diastolic_pressure", "mean_flow"


@dataclass(frozen=True)
class Level:
    """One finished run of the series.

    Attributes:
        results: its result folder.
        values: each result, over the last cycle or else over the run.
        spreads: how uncertain the differences between its cycles make each, or 0 if it has one.
        wall: its wall, with the stress and the strain if that is a solid.
    """

    results: Results
    values: dict[str, float]
    spreads: dict[str, float]
    wall: "pv.PolyData"

    @classmethod
    def read(cls, folder: Path) -> "Level":
        """Measure the run in a result ``folder``."""
        results = open_results(folder)
        summary = results.summary
        wall = results.wall
        if not wall.n_points:
            raise InputError(f"{folder}: the vessel has no wall, so there is no wall shear stress")
        values = tawss_statistics(np.array(wall["tawss"], float), np.array(wall["area"], float))
        history = {str(name): column.to_numpy() for name, column in results.history.items()}
        values["pressure_drop"] = statistics.mean_pressure_drop(history, summary)
        for name, field in _peak_fields(results, wall.points).items():
            wall[name], values[name] = field, float(np.average(field, weights=wall["area"]))
        return cls(results, values, dict.fromkeys(values, 0.0) | _spreads(history, summary), wall)

    @property
    def size(self) -> float:
        """The mean cell size, as a share of the size of the whole vessel."""
        return float(self.results.summary["cells"] ** (-1 / self.results.summary["dimension"]))

    @property
    def friction_drop(self) -> float:
        """About the pressure that the wall's shear takes, if the vessel were one round tube."""
        area = float(self.wall["area"].sum())
        volume = float(self.results.history["volume"].iloc[-1])
        if self.results.summary["dimension"] == 2:
            section = 2 * volume / area
        else:
            section = math.pi * (2 * volume / area) ** 2
        return self.values["mean_tawss"] * area / section

    @property
    def is_adapted(self) -> bool:
        """Whether its mesh was sized from the flow on a coarser one."""
        record = self.results.folder / f"{layout.GENERATED_MESH}.json"
        return record.exists() and bool(json.loads(record.read_bytes()).get("adapted"))


def _of_one_family(levels: Sequence[Level]) -> list[Level]:
    """Return the ``levels`` without an unadapted first one, if there are two adapted ones.

    Its cells lie elsewhere, so its difference from the others says little of their errors.
    """
    adapted = [level for level in levels if level.is_adapted]
    return adapted if len(adapted) > 1 and levels[-1].is_adapted else list(levels)


def _spreads(history: Table, summary: Summary) -> dict[str, float]:
    """Return twice the standard error of a mean over cycles, or the change between the last two."""
    count = max(summary.get("averaged_cycles", 1), 2)
    if summary["cycles"] < count:
        return {}
    numbers = range(summary["cycles"] - count + 1, summary["cycles"] + 1)
    series = {
        "pressure_drop": [statistics.mean_pressure_drop(history, summary, n) for n in numbers]
    }
    for name in ("mean_tawss", "tawss_95"):
        series[name] = [cycle[name] for cycle in summary["wall_by_cycle"][-count:]]
    # For two cycles, this is their difference.
    return {name: 2 * float(np.std(x, ddof=1)) / math.sqrt(count) for name, x in series.items()}


def _peak_fields(results: Results, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return a solid wall's stress and strain at some of its ``points``, in the fullest frame."""
    summary = results.summary
    history = results.history
    if not summary["compliant"] or summary.get("membrane"):
        return {}
    volumes = np.interp(results.times, history["time"], history["volume"])
    frame = results.frame(int(np.where(results.times >= summary["window"][0], volumes, 0).argmax()))
    nearest = KDTree(frame.points).query(points)[1]
    return {
        name: np.array(frame[name], float)[nearest]
        for name in WALL_TITLES
        if name in frame.point_data
    }


class Accuracy:
    """The errors that a study's ``levels``, from coarse to fine, give for its three results.

    Attributes:
        levels: the finished runs.
        compared: those of them that the errors follow from.
        tolerance: the largest relative error that counts as converged.
        quantities: for each result, the entries of ``accuracy.json``.
    """

    def __init__(self, levels: Sequence[Level], tolerance: float) -> None:
        self.levels = list(levels)
        self.compared = _of_one_family(levels)
        self.tolerance = tolerance
        names = [n for n in TITLES | WALL_TITLES if levels and all(n in lv.values for lv in levels)]
        #: The fields on the wall that get a local error.
        self.fields = ["tawss", "osi", *(name for name in names if name in WALL_TITLES)]
        self.quantities = {name: self._quantity(name) for name in names}

    @property
    def converged(self) -> bool:
        """Whether there are enough levels to trust the errors, and all are within the tolerance."""
        return len(self.levels) >= uncertainty.LEAST_MESHES and not self.beyond_tolerance()

    def beyond_tolerance(self) -> list[str]:
        """Return the names of the results whose error is unknown or too large."""
        errors = {
            name: quantity["error"] for name, quantity in self.quantities.items() if name in TITLES
        }
        return [name for name, error in errors.items() if error is None or error > self.tolerance]

    @cached_property
    def wall(self) -> "pv.PolyData | None":
        """The finest wall with ``NAME_error`` for each of the `fields`, if there are two levels."""
        if len(self.levels) < 2:
            return None
        levels = self.compared[-2:]
        names = self.fields
        wall = levels[-1].wall.copy()
        sizes = [level.size for level in levels]
        fields = [on_wall(level.wall, names, wall.points) for level in levels[:-1]]
        means = patch_means(wall)
        for name in names:
            series = [means @ field[name] for field in (*fields, wall)]
            # The second mean fills in the lines along which two meshes agree by chance.
            wall[f"{name}_error"] = means @ uncertainty.local_errors(sizes, series)
        return wall

    def local(self) -> dict[str, float]:
        """Return the mean local error of each of the `fields`, over that field's own mean."""
        if (wall := self.wall) is None:
            return {}
        return {
            name: float(wall["area"] @ wall[f"{name}_error"] / (wall["area"] @ wall[name] or 1))
            for name in self.fields
        }

    def record(self, message: str) -> dict[str, Any]:
        """Return the content of ``accuracy.json``, with a ``message`` on how the study stands."""
        summaries = [level.results.summary for level in self.levels]
        return {
            "format": layout.STUDY_FORMAT,
            "format_version": layout.STUDY_FORMAT_VERSION,
            "converged": self.converged,
            "message": message,
            "tolerance": self.tolerance,
            "units": summaries[-1]["units"] if summaries else None,
            "results": self.levels[-1].results.folder.name if summaries else None,
            "quantities": self.quantities,
            "local_errors": self.local(),
            "levels": [
                {"results": level.results.folder.name, "cells": s["cells"], "step": s["step"]}
                | {"refinement": (s["case"] or {})["mesh"]["refinement"], "cycles": s["cycles"]}
                | level.values
                for level, s in zip(self.levels, summaries, strict=True)
            ],
        }

    def face_errors(self) -> dict[str, dict[str, float]]:
        """Return the errors of each face's extremes of pressure and mean flow, in their units."""
        sizes = [level.size for level in self.compared]
        faces: list[Any] = [level.results.summary["faces"] for level in self.compared]
        return {
            face: {
                name: uncertainty.estimate(sizes, [each[face][name] for each in faces]).error
                for name in _OF_FACES
            }
            for face in faces[-1]
        }

    def _quantity(self, name: str) -> dict[str, Any]:
        finest = self.levels[-1]
        value = finest.values[name]
        units = finest.results.summary["units"]
        scale = scale_of(name, value, units)
        cycles = finest.spreads[name] / scale
        if len(self.levels) < 2:
            return {"value": value, "error": None, "cycle_error": cycles, "scale": scale}
        sizes, values = zip(*((lv.size, lv.values[name]) for lv in self.compared), strict=True)
        local = self.local()
        affected = abs(value)
        if name == "pressure_drop":
            affected = float(np.clip(finest.friction_drop, _LEAST_FRICTION * affected, affected))
        scatter = local.get(name, local["tawss"]) * affected
        if name == "mean_tawss":
            found = uncertainty.estimate(
                sizes, values, _LEFT_IN_MEAN * scatter, uncertainty.FORMAL_ORDER
            )
        else:
            found = uncertainty.estimate(sizes, values, scatter)
        return {
            "value": value,
            "error": found.error / scale + cycles,
            "cycle_error": cycles,
            "scale": scale,
            "order": found.order,
            "extrapolated": found.limit,
        }


def scale_of(name: str, value: float, units: str | None) -> float:
    """Return the size that the error of a result with this ``name`` and ``value`` is a share of."""
    least = LEAST_DROP[units] if units and name == "pressure_drop" else 0
    return max(abs(value), least) or 1.0


def state_errors(folder: Path, coarser: Sequence[Path]) -> list[Path]:
    """Add its errors to the summary and the wall of the finished run in a ``folder``.

    They follow from its ``coarser`` levels. Those that compare with it are returned, and if there
    are none, nothing is added.
    """
    levels = [Level.read(folder)]
    for level in map(Level.read, reversed(coarser)):
        if _compare(level.results.summary, levels[0].results.summary):
            levels.insert(0, level)
    accuracy = Accuracy(levels, tolerance=0)
    if accuracy.wall is None:
        return []
    levels = accuracy.compared
    wall = levels[-1].results.wall
    arrays = {name: np.asarray(wall[name]) for name in wall.point_data}
    arrays["tawss_error"] = np.asarray(accuracy.wall["tawss_error"])
    summary = layout.read_summary(folder)
    summary["accuracy"] = {
        name: {"value": found["value"], "error": found["error"]}
        for name, found in accuracy.quantities.items()
    }
    summary["accuracy"]["local_tawss"] = {"error": accuracy.local()["tawss"]}
    summary["face_errors"] = accuracy.face_errors()
    summaries = [level.results.summary for level in levels]
    summary["device_errors"] = device_errors(summaries, [level.size for level in levels])
    summary["warnings"] = list_warnings(summary)
    with as_output_error(folder):
        vtk_xml.write_surface(folder / "wall.vtp", wall.points, facets_of(wall), arrays)
        write_json(folder / layout.SUMMARY, summary, durable=True)
    return [level.results.folder for level in levels[:-1]]


def _compare(coarse: Summary, fine: Summary) -> bool:
    """Return whether two runs differ enough in their meshes, and have averaged the same flow."""
    if fine["cells"] < LEAST_GROWTH * coarse["cells"]:
        return False
    if np.allclose(coarse["window"], fine["window"], rtol=0, atol=coarse["step"] or 0):
        return True
    is_final = coarse["state"] in ("periodic", "settled", "irregular")
    return is_final and bool(fine["cycles"] or fine["constant_data"])
