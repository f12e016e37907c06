"""Measure speed and accuracy, and update the tables in docs/evidence.

A part replaces only its own rows. The exit status is 1 if a run fails or an accuracy limit is
missed.
"""

import argparse
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import table
from benchmarks.bench import Bench
from benchmarks.cases import Cases
from benchmarks.parts import accuracy, circulation, cost, features, machine, peers, size, walls
from benchmarks.processes import RunFailed
from benchmarks.table import Result, Row

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "docs" / "evidence"
#: The parts run in this order, with the most important first.
PARTS: dict[str, Callable[[Bench], Iterator[Row]]] = {
    "accuracy": accuracy.accuracy,
    "rigid": peers.rigid,
    "compliant": peers.compliant,
    "paper": peers.paper,
    "start": features.start,
    "sigma": features.sigma,
    "subdomains": features.subdomains,
    "outlets": features.outlets,
    "growth": size.growth,
    "walls": walls.cost,
    "wall_growth": walls.growth,
    "wall_peer": peers.stiff_wall,
    "circulation": circulation.cost,
    "bandwidth": machine.bandwidth,
    "cluster": machine.cluster,
    "balance": machine.balance,
    "ambit": peers.ambit,
    "heartbeat": size.heartbeat,
    "cost_carotid": cost.carotid,
    "cost_arch": cost.arch,
}
#: Each table's page in docs/evidence, and the parts that fill it.
TABLES = {
    "speed": ("performance.md", ["rigid", "compliant", "ambit", "paper"]),
    "accuracy": ("performance.md", ["accuracy"]),
    "scaling": (
        "performance.md",
        ["sigma", "subdomains", "outlets", "growth", "start", "heartbeat", "bandwidth"],
    ),
    "walls": ("performance.md", ["walls", "wall_growth", "wall_peer"]),
    "circulation": ("performance.md", ["circulation"]),
    "cost": ("accuracy.md", ["cost_carotid", "cost_arch"]),
    "communication": ("scaling.md", ["cluster", "balance"]),
}


def main() -> int:
    arguments = _parse()
    folder = ROOT / "results" / ("benchmarks-quick" if arguments.quick else "benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    data = None if arguments.quick else os.environ.get("FSI_FORMS_DATA")
    cases = Cases(folder / "cases", Path(data).resolve() if data else None, arguments.quick)
    bench = Bench(folder, cases, arguments.svmultiphysics, arguments.peer_launcher, arguments.ambit)
    failed = []
    for name in arguments.parts or PARTS:
        result = _measure(name, bench)
        result.save(folder / f"{name}.json")
        if not arguments.quick:
            _publish(name, result)
        if any(row.accuracy and not row.met for row in result.rows):
            failed.append(name)
    if failed:
        print(f"failed, or not accurate enough: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


def _measure(name: str, bench: Bench) -> Result:
    print(f"{name}:", flush=True)
    started, rows = time.perf_counter(), []
    try:
        for row in PARTS[name](bench):
            print(row, flush=True)
            rows.append(row)
    except RunFailed as error:
        print(f"error: {error}", file=sys.stderr, flush=True)
        rows.append(Row(f"the part `{name}`", "runs", "a run failed", met=False, accuracy=True))
    seconds = time.perf_counter() - started
    print(f"{name} took {seconds:.0f} s\n", flush=True)
    return Result(rows, table.describe_machine(), seconds)


def _publish(part: str, result: Result) -> None:
    for name, (page, parts) in TABLES.items():
        if part in parts:
            table.publish(PAGES / page, name, parts, part, result)


def _program(word: str) -> str:
    """Return the absolute path of a program, since each run has its own working folder.

    Symbolic links are not resolved, because the Python of a virtual environment is one.
    """
    if (found := shutil.which(word)) is None:
        raise argparse.ArgumentTypeError(f"{word} is not a program")
    return str(Path(found).absolute())


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    for flag, metavar, meaning in (
        ("svmultiphysics", "BINARY", "the svMultiPhysics executable"),
        ("peer-launcher", "MPIRUN", "the mpirun that svMultiPhysics needs, with any options"),
        ("ambit", "PYTHON", "a Python that has ambit-fe, on this environment's DOLFINx"),
    ):
        variable = f"FSI_FORMS_{flag.upper().replace('-', '_')}"
        parser.add_argument(
            f"--{flag}",
            metavar=metavar,
            type=str if metavar == "MPIRUN" else _program,
            default=os.environ.get(variable) or None,
            help=f"{meaning} (default: ${variable})",
        )
    parser.add_argument(
        "--quick", action="store_true", help="try the parts on tiny meshes, and change no page"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(PARTS)}")
    if arguments.svmultiphysics and not arguments.peer_launcher:
        # The first mpirun on the path is this environment's, which would start unrelated copies.
        parser.error("--svmultiphysics needs --peer-launcher, such as /usr/bin/mpirun")
    return arguments


if __name__ == "__main__":
    sys.exit(main())
