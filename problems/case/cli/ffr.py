"""``fsi-forms ffr`` finds the fractional flow reserve along the branches of a coronary case."""

import argparse
from pathlib import Path

from mpi4py import MPI

from problems.case.cli.options import add_case_arguments, read_settings
from problems.case.schema.defaults import HYPERAEMIC_SHARE
from problems.process.launcher import relaunch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="result folder (default: CASE-ffr)")
    add(
        "--resistance-share",
        type=float,
        default=HYPERAEMIC_SHARE,
        metavar="F",
        help="the share of its resistance that a coronary outlet keeps (default: %(default)s)",
    )
    add("--overwrite", action="store_true", help="replace an earlier run")
    add("-q", "--quiet", action="store_true", help="print only the result, warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    if arguments.ranks is not None:
        relaunch(arguments.ranks, arguments.words)
    from problems.case import ffr_case, load_case

    keys = {key: getattr(arguments, key) for key in ("resistance_share", "overwrite", "quiet")}
    found = ffr_case(load_case(arguments.case, read_settings(arguments)), arguments.output, **keys)
    if MPI.COMM_WORLD.rank == 0:
        print("FFR at the outlets, for research only and not for clinical decisions:")
        print("\n".join(f"  {face}: {value:.3f}" for face, value in found.items()))
    return 0
