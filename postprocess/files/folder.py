"""The layout of a result folder: which of its files are fsi-forms' own, its record and its lock."""

import fcntl
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, cast

from mpi4py import MPI

from fsi_forms import InputError
from postprocess.files import storage, upgrade
from postprocess.files.checkpoints import Checkpoints
from postprocess.files.summary import Summary

FORMAT = "fsi-forms results"
FORMAT_VERSION = 1
STUDY_FORMAT = "fsi-forms accuracy"
STUDY_FORMAT_VERSION = 1

SUMMARY = "summary.json"
STUDY = "accuracy.json"
CENTRELINES = "centrelines.vtp"
DEVICES = "devices.vtp"
SACS = "sacs.csv"
REGIONS = "regions.csv"
REGIONAL_HISTORY = "regional_history.csv"
#: The name, without a suffix, of the files that hold a mesh that was made for the run.
GENERATED_MESH = "generated_mesh"
#: With a number, the name of the folder of a run on a coarser mesh that leads up to this one.
COARSE_LEVEL = "coarse_"
#: The files that a run and its report write.
RUN_FILES = (
    *("history.csv", "balances.csv", "wall.vtp", "fields.pvd", "report.html"),
    *(CENTRELINES, "along_vessel.csv", "narrowings.csv", "ffr.csv"),
    *(DEVICES, SACS, REGIONS, REGIONAL_HISTORY),
)

_LOCK = ".lock"
_STUDY_FILES = ("report.html", "wall_errors.vtp")
_ANIMATED = ("velocity", "pressure", "wall_shear", "displacement", "von_mises", "wall_strain")
# What `export` and `animate` write under their default names belongs to the run that it shows.
_DERIVED_FILES = ("export.h5", "reduced_model.json", *(f"{quantity}.gif" for quantity in _ANIMATED))
_ADIOS_EXPORT = "export.bp"
_PIECES = {
    "fields": re.compile(r"step_\d{8,}(_closing)?(_\d+\.vtu|\.pvtu)(\.partial)?"),
    "mesh": re.compile(r"piece_\d+\.npz(\.partial)?"),
    _ADIOS_EXPORT: re.compile(r"(data|md|mmd)\.\d+|md\.idx|profiling\.json"),
}


def read_summary(folder: Path) -> Summary:
    """Return the content of summary.json in ``folder``, or raise ``InputError``."""
    path = folder / SUMMARY
    summary = read_record(path, FORMAT, FORMAT_VERSION)
    try:
        return cast(Summary, upgrade.upgraded_run(summary))
    except KeyError as error:
        raise InputError(f"{path} is damaged or was edited: it lacks {error}.") from None


def read_study(folder: Path) -> dict[str, Any]:
    """Return the content of accuracy.json in ``folder``, or raise ``InputError``."""
    return upgrade.upgraded_study(read_record(folder / STUDY, STUDY_FORMAT, STUDY_FORMAT_VERSION))


def read_record(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Return the JSON record at ``path``, whose format is this ``kind``, up to the ``newest``."""
    try:
        record = json.loads(path.read_bytes())
    except OSError as error:
        cause = f"{path}: {error.strerror}"
        raise InputError(f"{path.parent} is not a result folder: {cause}.") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged, or was not written by fsi-forms: {error}.") from None
    if not isinstance(record, dict) or record.get("format") != kind:
        raise InputError(f"{path} was not written by fsi-forms, and is left alone.")
    storage.require_version(record, newest, path)
    return record


def pieces(folder: Path, kind: str) -> list[Path]:
    """Return the files of a run in the subfolder ``kind`` of ``folder``, such as "fields"."""
    return sorted(path for path in (folder / kind).glob("*") if _PIECES[kind].fullmatch(path.name))


def beats(folder: Path) -> list[Path]:
    """Return the folders of the beats on which the run in ``folder`` was calibrated."""
    return _numbered(folder, "calibration_")


def coarse_levels(folder: Path) -> list[Path]:
    """Return the folders of the runs on coarser meshes that led up to the run in ``folder``."""
    return _numbered(folder, COARSE_LEVEL)


def levels(folder: Path) -> list[Path]:
    """Return the folders of the runs of the study in ``folder``."""
    return _numbered(folder, "level-")


def _numbered(folder: Path, prefix: str) -> list[Path]:
    found = folder.glob(f"{prefix}*")
    return sorted(path for path in found if path.name.removeprefix(prefix).isdecimal())


def is_output(path: Path, folder: Path) -> bool:
    """Return whether the file at ``path`` goes when the run in ``folder`` is replaced."""
    names = (*RUN_FILES, *_DERIVED_FILES, _ADIOS_EXPORT)
    runs = [folder, *beats(folder), *coarse_levels(folder), *levels(folder)]
    return path.resolve() in {(run / name).resolve() for run in runs for name in names}


def clear_results(folder: Path) -> None:
    """Remove what a run recorded in ``folder``, except the summary that marks it as a result."""
    Checkpoints(MPI.COMM_SELF, folder / "checkpoints").keep_only([])
    for name in (*RUN_FILES, *_DERIVED_FILES):
        (folder / name).unlink(missing_ok=True)
    for name in _PIECES:
        for path in pieces(folder, name):
            path.unlink()
    for name in ("checkpoints", *_PIECES):
        _remove_if_empty(folder / name)


def clear_study(folder: Path) -> None:
    """Remove what a study wrote in ``folder``, except the record that marks it as one."""
    for level in levels(folder):
        remove_run(level)
    for name in _STUDY_FILES:
        (folder / name).unlink(missing_ok=True)


def remove_generated_mesh(folder: Path) -> None:
    """Remove the mesh that was made for the run in ``folder``, with its record and its picture."""
    for suffix in (".json", ".msh", ".png"):
        (folder / GENERATED_MESH).with_suffix(suffix).unlink(missing_ok=True)


def remove_run(folder: Path) -> None:
    """Remove all that fsi-forms wrote in the ``folder`` of a run, and the folder if it is empty."""
    for part in (*beats(folder), *coarse_levels(folder)):
        remove_run(part)
    remove_generated_mesh(folder)
    if (folder / SUMMARY).exists():
        clear_results(folder)
    for name in (SUMMARY, _LOCK):
        (folder / name).unlink(missing_ok=True)
    _remove_if_empty(folder)


def move_results(folder: Path, target: Path) -> None:
    """Move what a run recorded in ``folder`` to ``target``. Its summary stays as well."""
    remove_run(target)
    target.mkdir(exist_ok=True)
    (target / SUMMARY).write_bytes((folder / SUMMARY).read_bytes())
    for name in (*RUN_FILES, "checkpoints", "fields", "mesh"):
        if (folder / name).exists():
            (folder / name).replace(target / name)


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def lock(folder: Path) -> IO[bytes]:
    """Lock a ``folder`` against other runs until the returned file is closed."""
    folder.mkdir(parents=True, exist_ok=True)
    file = (folder / _LOCK).open("ab")
    if not _try_lock(file, fcntl.LOCK_EX):
        file.close()
        raise in_use_error(folder)
    return file


def is_being_written(folder: Path) -> bool:
    """Return whether a process holds the lock of ``folder``."""
    try:
        with (folder / _LOCK).open("rb") as file:
            return not _try_lock(file, fcntl.LOCK_SH)
    except OSError:
        return False


def _try_lock(file: IO[bytes], kind: int) -> bool:
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks, which is no reason to refuse the run.
        return not isinstance(error, BlockingIOError)
    return True


def in_use_error(folder: Path) -> InputError:
    """Return the error for a ``folder`` that another run has locked."""
    return InputError(f"Another run is writing to {folder}. Stop it, or choose another folder.")
