"""``fsi-forms compare`` runs variants, sweeps and cohorts, and puts their results side by side."""

import argparse
import os
from pathlib import Path

from problems.case.cli.options import (
    add_ranks_argument,
    add_settings_argument,
    rank_count,
    read_settings,
)
from problems.process.launcher import relaunch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sources", nargs="+", type=Path, metavar="CASE.toml|DIR", help="case files and results")
    add_ranks_argument(parser, "the number of MPI ranks (default: 1, or as many as mpiexec starts)")
    add_settings_argument(parser)
    add("-o", "--output", type=Path, metavar="DIR", help="its folder (default: CASE-comparison)")
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="continue, and keep finished runs")
    earlier.add_argument("--overwrite", action="store_true", help="replace an earlier comparison")
    add(
        "--ranks-per-run",
        type=rank_count,
        metavar="N",
        help="run side by side, on groups of so many ranks (default: all ranks for a case, and "
        "one for each 20,000 cells of a variant)",
    )
    add("--all", action="store_true", help="do all runs, even as one task of a Slurm job array")
    add("--curves", choices=("pdf", "svg"), help="also write each chart to a file in DIR/curves")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def main(arguments: argparse.Namespace) -> int:
    if arguments.ranks is not None:
        relaunch(arguments.ranks, arguments.words)
    from fsi_forms import InputError
    from problems.case import compare_cases, load_case
    from problems.case.comparing.sharing import slurm_task

    settings = read_settings(arguments)
    if settings and all(path.is_dir() for path in arguments.sources):
        raise InputError("--set has no effect on result folders")
    compare_cases(
        [path if path.is_dir() else load_case(path, settings) for path in arguments.sources],
        arguments.output,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        quiet=arguments.quiet,
        ranks_per_run=arguments.ranks_per_run,
        task=None if arguments.all else slurm_task(os.environ),
        curves=arguments.curves,
    )
    return 0
