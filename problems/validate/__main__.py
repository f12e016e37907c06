"""Run the benchmarks, fail if one misses its target, and update the validation page."""

import argparse
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from fsi_forms import InputError
from problems.process.launcher import find_launcher, under_launcher
from problems.validate import page

#: The scripts that run by default and have a section of the page, with the cheapest first.
BENCHMARKS = (
    "dfg_2d1",
    "thick_tube",
    "ethier_steinman",
    "dfg_3d1z",
    "fda_nozzle",
    "poiseuille",
    "wall_locking",
    "fibre_strip",
    "elastic_womersley",
    "energy_box",
    "lumped_circuits",
    "measured_inflow",
    "tracers",
    "turek_hron",
    "manufactured",
    "pulse_benchmark",
    "womersley_surface",
    "stated_errors",
    "taylor_green",
    "dfg_2d2",
    "turek_hron_fsi2",
    "boileau",
    "turek_hron_fsi3",
    "fda_surface",
    "turbulent_pipe",
)
#: These scripts run only when they are named, and have no section of the page.
ON_REQUEST = (
    "patients",
    "patient_accuracy",
    "compliant_patients",
    "voxelised",
    "random_trees",
    "hard_steps",
    "interrupted",
)


def main(words: Sequence[str] | None = None) -> int:
    """Run the command line ``words``. Return 1 for a miss or a failure, and 2 for bad input."""
    options = _parse(words)
    failed = []
    for name in options.names:
        if not options.page_only and not _passes(name, options):
            failed.append(name)
        if name in BENCHMARKS and not options.quick and options.page.exists():
            try:
                page.update(options.page, name, options.results / name)
            except InputError as error:
                print(f"error: {error}", file=sys.stderr)
                return 2
    if not options.page.exists():
        print(f"There is no {options.page} to update. The tables are in {options.results}.")
    if not options.page_only:
        print(f"Missed or failed: {', '.join(failed)}." if failed else "Nothing failed.")
    return int(bool(failed))


def _passes(name: str, options: argparse.Namespace) -> bool:
    """Run the script ``name`` in its own process, so that a crash does not stop the others."""
    print(f"\n== {name}", flush=True)
    command = [sys.executable, "-m", f"problems.{name}", *["--quick"] * options.quick]
    # That script starts and kills runs of its own, and has no result folder.
    if name != "interrupted":
        folder = options.results / ("quick" if options.quick else "") / name
        # An earlier result must not be published in place of a run that fails.
        (folder / "checks.json").unlink(missing_ok=True)
        command += ["-o", str(folder)]
        if options.ranks > 1:
            command = [find_launcher() or "mpiexec", "-n", str(options.ranks), *command]
    # Without its own copy of the environment, a child would inherit this process's MPI.
    return subprocess.run(command, env=dict(os.environ), check=False).returncode == 0


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m problems.validate", description=__doc__)
    add = parser.add_argument
    everything = f"{', '.join(BENCHMARKS)} (all by default), or {', '.join(ON_REQUEST)}"
    add("names", nargs="*", metavar="NAME", default=BENCHMARKS, help=everything)
    add("-n", "--ranks", type=int, default=1, help="run each script on this many MPI ranks")
    add("--quick", action="store_true", help="make coarse runs, and do not change the page")
    add("--page-only", action="store_true", help="run nothing, and use the stored results")
    for flag, default, meaning in (
        ("--results", "results/validation", "the folder for the results"),
        ("--page", "docs/evidence/validation.md", "the page to update; plots go to ../images"),
    ):
        add(flag, type=Path, default=Path(default), help=f"{meaning} (default: %(default)s)")
    options = parser.parse_args(words)
    if unknown := [name for name in options.names if name not in BENCHMARKS + ON_REQUEST]:
        parser.error(f"there is no benchmark {', '.join(unknown)}; choose from {everything}")
    if options.ranks < 1 or under_launcher():
        parser.error("start this command without mpiexec, and ask for 1 or more ranks with -n")
    return options


if __name__ == "__main__":
    sys.exit(main())
