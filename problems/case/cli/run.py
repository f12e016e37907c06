"""``fsi-forms run`` runs a case file."""

import argparse
from pathlib import Path

from fsi_forms.errors import error_context
from fsi_forms.solvers.option_words import parse_options
from problems.case.cli.options import add_case_arguments, read_settings
from problems.process.launcher import relaunch

# PETSc reads these options only when it starts.
_READ_AT_START = (
    *("-info", "-malloc", "-fp_trap", "-on_error_", "-start_in_debugger", "-no_signal_handler"),
    *("-log_trace", "-log_sync", "-log_exclude", "-memory_view", "-history", "-citations"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="result folder (default: CASE-results)"
    )
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="continue from the last checkpoint")
    earlier.add_argument("--overwrite", action="store_true", help="replace an earlier run")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only warnings and errors")
    parser.epilog = "Options after -- are passed to PETSc, as in: -- -ksp_monitor -snes_rtol 1e-8"


def main(arguments: argparse.Namespace) -> int:
    if arguments.ranks is not None:
        relaunch(arguments.ranks, arguments.words)
    petsc = _petsc_settings(arguments.petsc)
    from problems.case import load_case, run_case

    run_case(
        load_case(arguments.case, read_settings(arguments) | petsc),
        arguments.output,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        quiet=arguments.quiet,
    )
    return 0


def _petsc_settings(words: list[str]) -> dict[str, str | bool]:
    """Start PETSc with the ``words`` that it reads at its start. Return the rest as case keys."""
    import petsc4py

    with error_context("after --"):
        options = parse_options(words)
    early = {
        name: value for name, value in options.items() if f"-{name}".startswith(_READ_AT_START)
    }
    pairs = ((f"-{name}", value) for name, value in early.items())
    petsc4py.init(["fsi-forms", *(word for pair in pairs for word in pair if word is not None)])
    from petsc4py import PETSc

    return {
        f'solver.petsc."{name}"': True if value is None else value
        for name, value in options.items()
        # A program that calls this command may have started PETSc already.
        if name not in early or name not in PETSc.Options().getAll()
    }
