"""Parses the ``fsi-forms`` command line, and calls the subcommand."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from problems.process.arguments import parse_arguments
from problems.process.exit_status import exit_status_of

_COMMANDS = {
    "demo": "simulate a heartbeat in a compliant artery with a stenosis and an aneurysm",
    "run": "run a case file",
    "converge": "refine a case's mesh and time step until its estimated errors are small enough",
    "compare": "run a case's variants and sweep, or several cases, and put them side by side",
    "ffr": "find the fractional flow reserve along the branches of a coronary case",
    "uncertainty": "find an interval for each main result, from the uncertainty of the inputs",
    "reduce": "fit a lumped network to a result folder, and write it for svZeroDSolver",
    "check": "validate a case file, and estimate the memory and disk space that it needs",
    "mesh": "make a volume mesh from a vessel's surface or segmentation",
    "init": "write a commented case file for a mesh, a surface, a segmentation or a deck",
    "report": "write report.html for a result folder",
    "export": "write a result folder's mesh and fields for io4dolfinx",
}


def main(words: Sequence[str] | None = None) -> int:
    """Run the ``fsi-forms`` command. All ranks must call this.

    Args:
        words: The arguments after the program's name. By default they come from ``sys.argv``.

    Returns:
        The exit status: 0 when done, 2 for bad input, and 1 if the solve failed.
    """
    # The MPI ranks use all cores, so BLAS threads would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Python's last search for garbage, as it exits, would take a tenth of a short command's time.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def run() -> int:
        arguments = _parse(list(sys.argv[1:] if words is None else words))
        return int(arguments.command.main(arguments))

    return exit_status_of(run)


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="fsi-forms", description="Blood flow in rigid and compliant arteries."
    )
    parser.add_argument("--version", action="version", version=_version())
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            command = import_module(f"problems.case.cli.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(command=command)
    cut = words.index("--") if words[:1] == ["run"] and "--" in words else len(words)
    arguments = parse_arguments(parser, words[:cut] or ["--help"])
    arguments.words = words
    arguments.petsc = words[cut + 1 :]
    return arguments


def _version() -> str:
    try:
        return f"fsi-forms {metadata.version('fsi-forms')}"
    except metadata.PackageNotFoundError:
        return "fsi-forms, not installed"
