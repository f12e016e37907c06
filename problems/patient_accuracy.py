"""The true and the stated errors of the default run, on public patient vessels.

A heartbeat has the case that ``fsi-forms init`` writes for the vessel's surface, with Windkessel
outlets tuned to 120/80 mmHg. A steady flow leaves at zero pressure. The reference of a case is the
same case at a higher refinement, and is kept for later runs of this script in the same folder.

The script checks the mean time-averaged wall shear stress (TAWSS) to 3%, the pressure drop to 5%,
and the TAWSS on patches to 4%. It checks that 90% of the stated errors are at least the true ones,
and that their median is at most three times as large.

    FSI_FORMS_DATA=FOLDER python problems/patient_accuracy.py [CASE ...]

Gallery:
    section: Patients' vessels
    title: Accuracy of the default run
    results: evidence/accuracy.md
    picture: images/gallery/patient_accuracy.png
    caption: A default mesh, whose boundary layers show on the cap. A short pipe 8 mm wide stands in
        for the patients' vessels.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fsi_forms as ff
from postprocess import open_results
from postprocess.analysis.accuracy import TITLES, Level, scale_of
from postprocess.analysis.patches import patch_means
from postprocess.analysis.transfer import on_wall
from problems.case import load_case, run_case
from problems.harness.patients import PATIENTS, heartbeat, init_patient
from problems.harness.script import Script, run, select

LIMITS = {"mean_tawss": 0.03, "pressure_drop": 0.05, "local_tawss": 0.04}
QUICK_REFINEMENT = 0.45


class Flow(NamedTuple):
    """A flow through one of the public vessels.

    Attributes:
        vessel: the vessel's name.
        reference: the refinement of the reference.
        steady: whether the flow is held at its mean.
    """

    vessel: str
    reference: float
    steady: bool = False


CASES = {
    "carotid_steady": Flow("carotid", steady=True, reference=2.6),
    "lobed_steady": Flow("lobed", steady=True, reference=1.8),
    "carotid": Flow("carotid", reference=2.0),
    "lobed": Flow("lobed", reference=1.65),
    "abdominal": Flow("abdominal", reference=1.55),
    "arch": Flow("arch", reference=1.65),
    "coarctation": Flow("coarctation", reference=1.3),
}


def solved(script: Script, flow: Flow, refinement: float, folder: Path, keep: bool) -> Path:
    """Run a ``flow`` into a ``folder``. What that holds of the same run is used if ``keep``."""
    settings = heartbeat(flow.vessel) | {"time.cycles": None}
    if flow.steady:
        settings = {
            "boundaries.inlet.flow": PATIENTS[flow.vessel].mean_flow,
            "boundaries.outlets": {"faces": ["outlet_*"], "type": "pressure"},
            "time.scheme": "steady",
        }
    settings |= {"mesh.refinement": refinement, "output.report": not script.quick}
    case = load_case(init_patient(script, flow.vessel), settings)
    return run_case(case, folder, resume=keep, overwrite=not keep)


def true_errors(folder: Path, reference: Path) -> dict[str, float]:
    """Return how far the run in a ``folder`` is from a ``reference``, as its errors are defined."""
    found = Level.read(folder)
    best = Level.read(reference)
    errors = {
        name: abs(found.values[name] - best.values[name]) / scale_of(name, best.values[name], "cgs")
        for name in TITLES
    }
    wall = found.wall
    tawss = on_wall(best.wall, ["tawss"], wall.points)["tawss"]
    on_patches = abs(patch_means(wall) @ (wall["tawss"] - tawss))
    return errors | {"local_tawss": float(wall["area"] @ on_patches / (wall["area"] @ tawss))}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")


def main(script: Script) -> None:
    refinement = QUICK_REFINEMENT if script.quick else script.refine
    quantities = [*TITLES, "local_tawss"]
    rows = []
    ratios = []
    for name in select(script.options.cases, CASES, "case"):
        flow = CASES[name]
        started = time.process_time()
        folder = solved(script, flow, refinement, script.folder / name, keep=False)
        seconds = script.comm.allreduce(time.process_time() - started)
        summary = ff.on_root(script.comm, partial(open_results, folder)).summary
        stated = {quantity: summary["accuracy"][quantity]["error"] for quantity in quantities}
        finer = refinement * flow.reference
        best = solved(script, flow, finer, script.folder / f"{name}_{finer:g}", keep=True)
        true = ff.on_root(script.comm, partial(true_errors, folder, best))
        for quantity, limit in LIMITS.items():
            script.check(f"{name}: error of {quantity}", true[quantity], high=limit)
        ratios += [stated[quantity] / true[quantity] for quantity in quantities]
        texts = [f"{stated[quantity]:.1%} / {true[quantity]:.1%}" for quantity in quantities]
        size = [f"{summary['cells']:,}", summary["steps"], f"{seconds:.0f}"]
        rows.append([name, *size, *texts])
    titles = [f"{title}: stated / true" for title in (*TITLES.values(), "Local TAWSS")]
    script.table("errors", ["case", "cells", "steps", "CPU seconds", *titles], rows)
    covered = float(np.mean(np.array(ratios) >= 1))
    script.check("share of the true errors that are covered", covered, low=0.9)
    script.check("median of the stated error over the true one", np.median(ratios), high=3)


if __name__ == "__main__":
    sys.exit(run(main, add_arguments=add_arguments))
