"""CPU time to a stated error of the local wall shear stress, against the first release."""

import json
import resource
import subprocess
import sys
import tarfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.bench import RANKS, Bench
from benchmarks.processes import RunFailed, execute
from benchmarks.table import Row, at_least, reported
from problems.harness.patients import PATIENTS, data_folder, heartbeat, local_differences

ROOT, RELEASE = Path(__file__).parents[2], "2d0764e"
WANTED_ERROR = 0.05
#: For each vessel: our refinements, the release's resolutions, and the reference's limit of cells.
MESHES = {
    "carotid": ((0.6, 0.77, 1.0), (6.5, 9.0), 600_000),
    "arch": ((0.6, 0.77, 1.0), (6.5, 9.0), 2_000_000),
}
_COMMAND = [sys.executable, "-P", "-m", "problems.case"]


def carotid(bench: Bench) -> Iterator[Row]:
    return _compare(bench, "carotid")


def arch(bench: Bench) -> Iterator[Row]:
    return _compare(bench, "arch")


def _compare(bench: Bench, name: str) -> Iterator[Row]:
    """Run a heartbeat on several meshes with both versions, from the surface to the results."""
    if bench.cases.data is None:
        return
    refinements, resolutions, limit = MESHES[name]
    patient, folder = PATIENTS[name], bench.scratch(f"cost_{name}")
    surface = [data_folder() / "surfaces" / patient.surface, "--unit", patient.unit]
    settings = heartbeat(name) | {"output.report": False}
    execute([*_COMMAND, "init", *surface, "-o", "ours.toml"], folder)
    reference = _reference(bench, name, limit, folder / "ours.toml", settings)
    summary = json.loads((reference / "summary.json").read_text())

    def measured(results: str, *commands: list[Any], **keywords: Any) -> tuple[float, float]:
        before = _cpu_seconds()
        for command in commands:
            execute([*_COMMAND, *command], folder, **keywords)
        seconds = _cpu_seconds() - before
        error = local_differences(folder / results, reference)["tawss"]
        print(f"  {results}: {error:.1%} in {seconds:.0f} CPU s", flush=True)
        return error, seconds

    # The release is told the inlet and the shares, which it would guess otherwise.
    scale = {"mm": 10, "cm": 1}[patient.unit]
    inlet = ",".join(str(scale * x) for x in summary["openings"]["inlet"]["centre"])
    shares = {f: own["flow_fraction"] for f, own in summary["faces"].items() if f != "inlet"}
    theirs = settings | {f"boundaries.outlets.flow_fractions.{f}": s for f, s in shares.items()}
    theirs |= {"boundaries.inlet.profile": "womersley", "time.step": summary["period"] / 250}
    released = partial(measured, environment={"PYTHONPATH": str(_released(bench))})

    def release(resolution: float, changes: dict[str, Any]) -> tuple[float, float]:
        own = f"release_{resolution}"
        mesh = ["--layers", 4, "--resolution", resolution, f"--inlet={inlet}", "--no-picture"]
        return released(
            own,
            ["mesh", *surface, *mesh, "-o", f"{own}.msh"],
            ["init", f"{own}.msh", "-o", f"{own}.toml"],
            ["run", f"{own}.toml", "-o", own, "-n", RANKS, *_flags(theirs | changes)],
        )

    def ours(refinement: float, changes: dict[str, Any]) -> tuple[float, float]:
        flags = _flags(settings | {"mesh.refinement": refinement} | changes)
        own = f"ours_{refinement}"
        return measured(own, ["run", "ours.toml", "-o", own, "-n", RANKS, *flags])

    # Neither is charged for compiling its forms.
    release(2, {"time.cycles": 0.1})
    ours(0.3, {"time.cycles": 0.7})
    curves = {
        f"release {RELEASE}, four layers": np.array([release(k, {}) for k in resolutions]),
        "this version": np.array([ours(refinement, {}) for refinement in refinements]),
    }
    if not bench.cases.quick:
        _draw(curves, name, ROOT / "docs" / "images" / f"cost_{name}.png")
    before, now = map(_seconds_to_wanted_error, curves.values())
    label = f"{name}: less CPU time to a local TAWSS error of {WANTED_ERROR:.0%}"
    note = f"{now:.0f} s against {before:.0f} s"
    if any(not c[:, 0].min() <= WANTED_ERROR <= c[:, 0].max() for c in curves.values()):
        note += ", extrapolated"
    yield at_least(label, before / now, 4, " times", note)
    yield reported(f"{name}: cells of the reference", summary["cells"] / 1e6, " million")


def _reference(bench: Bench, name: str, limit: int, case: Path, settings: dict[str, Any]) -> Path:
    """Return the finest run of a convergence study, which is kept for later benchmarks."""
    study = bench.folder / "studies" / name
    words = ["converge", case, "-o", study, "--resume", "--tolerance", 1e-3, "--max-cells", limit]
    try:
        execute([*_COMMAND, *words, "-n", RANKS, *_flags(settings)], case.parent)
    except RunFailed:
        # It is meant to run out of cells. Any other failure leaves no message that says so.
        path = study / "accuracy.json"
        if not path.exists() or "within the limit" not in json.loads(path.read_text())["message"]:
            raise
    return study / json.loads((study / "accuracy.json").read_text())["results"]


def _released(bench: Bench) -> Path:
    """Unpack the release from this checkout's history."""
    folder = bench.scratch("release")
    archive = ["git", "-C", str(ROOT), "archive", RELEASE, "-o", str(folder / "release.tar")]
    if subprocess.run(archive, check=False).returncode:
        raise RunFailed(f"this checkout's history lacks the commit {RELEASE}")
    with tarfile.open(folder / "release.tar") as files:
        files.extractall(folder, filter="data")
    return folder


def _flags(settings: dict[str, Any]) -> list[str]:
    return [
        word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")
    ]


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _seconds_to_wanted_error(curve: np.ndarray) -> float:
    """Return where the power law through the two runs nearest to that error reaches it."""
    nearest = np.log(curve[np.argsort(np.abs(np.log(curve[:, 0] / WANTED_ERROR)))[:2]])
    return float(
        np.exp(np.polyval(np.polyfit(nearest[:, 0], nearest[:, 1], 1), np.log(WANTED_ERROR)))
    )


def _draw(curves: dict[str, np.ndarray], name: str, path: Path) -> None:
    figure = Figure((5.5, 3.5), layout="constrained")
    axes = figure.subplots()
    for label, curve in curves.items():
        axes.semilogx(curve[:, 1], 100 * curve[:, 0], "o-", label=label)
    axes.axhline(100 * WANTED_ERROR, color="grey", linestyle=":")
    axes.set(xlabel="CPU seconds, from the surface to two heartbeats", title=name, ylim=(0, None))
    axes.set_ylabel("error of the local TAWSS, %")
    axes.legend()
    figure.savefig(path, dpi=100)
