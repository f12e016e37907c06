"""The fractional flow reserve of a coronary case, from one steady run at hyperaemia."""

import os
from pathlib import Path
from typing import Any

from mpi4py import MPI

import postprocess
from fsi_forms import Coronary, Inflow, InputError, OutletModel, Port, Pressure, on_root
from fsi_forms.boundaries.flow_split import mean_arterial_pressure
from fsi_forms.circuit.network import Network
from fsi_forms.errors import error_context
from problems.case.building.conditions import mean_of
from problems.case.building.meshes import Meshes
from problems.case.building.problem import Problem
from problems.case.running import calibration
from problems.case.running.runner import run_case
from problems.case.schema.case import Case
from problems.case.schema.defaults import HYPERAEMIC_SHARE
from problems.case.schema.loading import with_settings


def ffr_case(
    case: Case,
    folder: str | os.PathLike[str] | None = None,
    *,
    resistance_share: float = HYPERAEMIC_SHARE,
    overwrite: bool = False,
    quiet: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> dict[str, float]:
    """Find the fractional flow reserve along each branch, for research only. Collective.

    The flow is steady, and enters at the mean aortic pressure. The folder gets ffr.csv, and a
    report with the curves.

    Args:
        case: a case with coronary outlets, from ``load_case``.
        folder: the result folder. The default is ``NAME-ffr``, after the case file's name.
        resistance_share: the share of its resistance at rest that each coronary outlet keeps.
        overwrite: whether to replace the run in the folder.
        quiet: whether to print only warnings.
        comm: the ranks that share the run.

    Returns:
        The mean pressure at each coronary outlet over that at the inlet.

    Raises:
        InputError: if the case has no coronary outlet, or nothing gives its aortic pressure.
        SolveError: if the flow has no steady state.
    """
    if not 0 < resistance_share <= 1:
        raise InputError(f"the resistance's share must lie in (0, 1], not {resistance_share}")

    def prepare() -> tuple[Case, str, list[str]]:
        problem = Meshes(case).outline
        with error_context(case.source):
            settings, inlet = _hyperaemic(problem, resistance_share)
        return with_settings(case, settings), inlet, list(problem.model.faces(Coronary))

    steady, inlet, outlets = on_root(comm, prepare)
    folder = Path(f"{case.source.stem}-ffr" if folder is None else folder)
    run_case(steady, folder, overwrite=overwrite, quiet=quiet, comm=comm)
    faces = on_root(comm, lambda: postprocess.open_results(folder).summary["faces"])
    return {face: faces[face]["mean_pressure"] / faces[inlet]["mean_pressure"] for face in outlets}


def _hyperaemic(problem: Problem, share: float) -> tuple[dict[str, Any], str]:
    """Return the settings that make a ``problem`` steady and hyperaemic, and its inlet."""
    model = problem.model
    case = problem.case
    inlets: dict[str, Inflow | Pressure] = model.faces((Inflow, Pressure), "fluid")
    if not model.faces(Coronary) or len(inlets) != 1 or model.faces(Port):
        raise InputError("FFR needs coronary outlets, one inflow or pressure, and no circuit")
    lumped = calibration.uncalibrated(problem)
    inlet = next(iter(inlets))
    conditions = model.boundaries | dict(lumped.conditions if lumped else {})
    entries = {
        label: entry
        for label, entry in case._document["boundaries"].items()
        if not set(problem.faces[str(label)]) & set(model.open_faces)
    }
    entries[f"{inlet} "] = {
        "type": "pressure",
        "faces": [inlet],
        "pressure": _aortic(problem, inlet),
    }
    for face in model.open_faces:
        if isinstance(outlet := conditions[face], OutletModel):
            steady = Network.of_outlet(outlet).steady(0.0, [0.0])
            resistance = steady.impedances.item()
            entries[f"{face} "] = {
                "type": "resistance",
                "faces": [face],
                "resistance": resistance * (share if isinstance(outlet, Coronary) else 1),
                "reference_pressure": steady.pressures.item(),
            }
    settings = {"boundaries": entries, "time": {"scheme": "steady"}, "output.ffr": True}
    settings["output.report"] = True
    return settings | {"transport": {}, "measurements": {}}, inlet


def _aortic(problem: Problem, inlet: str) -> float:
    """Return the mean aortic pressure: that of the ``inlet``, or else that of the cuff."""
    if isinstance(given := problem.model.boundaries[inlet], Pressure):
        return mean_of(given.pressure)
    entries: list[Any] = list(problem.case.boundaries.values())
    for entry in entries:
        if getattr(entry, "systolic_pressure", None):
            return mean_arterial_pressure(entry.systolic_pressure, entry.diastolic_pressure)
    raise InputError("FFR needs the aortic pressure: give the inlet a pressure, or cuff pressures")
