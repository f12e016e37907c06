"""Read arrays from HDF5 files in a child process, because HDF5 may crash on a damaged file."""

import pickle
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fsi_forms import InputError
from meshing.files.contents import check_file
from meshing.files.limited_process import crash_of, run_limited
from meshing.limits import check_count

_SPARE_MEMORY = 2**29


class Share(NamedTuple):
    """The rows that one ``rank`` among so many ``ranks`` reads of each dataset."""

    rank: int
    ranks: int


WHOLE = Share(0, 1)


class Contents(NamedTuple):
    """What was read from an HDF5 file.

    Attributes:
        arrays: the datasets, by name.
        element_types: the Exodus attribute ``elem_type`` of each dataset that has it.
        top_names: the names of all groups and datasets at the top of the file.
    """

    arrays: dict[str, np.ndarray]
    element_types: dict[str, bytes]
    top_names: list[str]


def read_datasets(path: Path, names: Iterable[str], share: Share = WHOLE) -> dict[str, np.ndarray]:
    """Return a ``share`` of the datasets ``names`` of the file ``path``, which must all exist.

    Each call starts a child process, so ask for all datasets at once.
    """
    names = sorted(set(names))
    arrays = _read(path, share, ["names", *names]).arrays
    for name in (name for name in names if name not in arrays):
        raise InputError(f"'{path.name}' has no dataset '{name}'")
    return arrays


def read_matching(path: Path, pattern: str, share: Share = WHOLE) -> Contents:
    """Read a ``share`` of the datasets of ``path`` that match ``pattern``, up to a group deep."""
    return _read(path, share, ["pattern", pattern])


def _read(path: Path, share: Share, wanted: list[str]) -> Contents:
    check_file(path)
    path.open("rb").close()  # A file that may not be read is not to be called damaged.
    script = Path(__file__).with_name("hdf5_child.py")
    arguments = [str(path), *map(str, share), *wanted]
    child = run_limited(script, arguments, path.stat().st_size, _SPARE_MEMORY)
    if crash := crash_of(child):
        answer = f"its reader crashed: {crash}"
    elif child.returncode:
        output = child.stderr.decode(errors="replace")
        raise RuntimeError(f"h5py ended with status {child.returncode} on '{path}'\n{output}")
    else:
        answer = pickle.loads(child.stdout)
    if isinstance(answer, str):
        raise InputError(f"'{path.name}' is damaged or cut short (HDF5: {answer[:300]})")
    contents = Contents(*answer)
    for name, array in contents.arrays.items():
        check_count(max(array.shape, default=0), f"rows of '{name}'")
    return contents
