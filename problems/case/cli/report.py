"""``fsi-forms report`` writes report.html for a result folder, even of an unfinished run."""

import argparse
from pathlib import Path

from mpi4py import MPI

from fsi_forms import on_root
from postprocess import animate, save_curves
from problems.case.running.reporting import report_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the result folder")
    parser.add_argument(
        "--animate",
        nargs="?",
        const="velocity",
        metavar="QUANTITY",
        help="also write a GIF of the last cycle: velocity (the default), pressure, wall_shear, "
        "displacement, or another field of the frames",
    )
    parser.add_argument(
        "--curves", choices=("pdf", "svg"), help="also write each chart to a file in DIR/curves"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier GIF or curves")


def main(arguments: argparse.Namespace) -> int:
    def write() -> None:
        print(f"Wrote {report_folder(arguments.folder)}")
        if arguments.animate:
            gif = animate(arguments.folder, None, arguments.animate, overwrite=arguments.overwrite)
            print(f"Wrote {gif}")
        if kind := arguments.curves:
            print(
                f"Wrote {save_curves(arguments.folder, None, kind, overwrite=arguments.overwrite)}"
            )

    on_root(MPI.COMM_WORLD, write)
    return 0
