"""The script that `meshing.files.hdf5` runs. It imports no module that would start MPI.

Its arguments are the file, which block of rows to read and of how many, the word ``names`` or
``pattern``, and then the datasets' names or a regular expression for them. It pickles the fields of
a ``Contents``, or an error message, to standard output.
"""

import math
import pickle
import re
import sys
from typing import Any

import h5py
import numpy as np

# A dataset that was never written stands for its fill value, and takes no room in the file.
_MOST_UNWRITTEN_BYTES = 2**24


def main() -> None:
    path, block, blocks, mode, *wanted = sys.argv[1:]
    answer: Any
    try:
        # A cluster's file system may have no locks.
        with h5py.File(path, "r", locking=False) as file:
            names = wanted if mode == "names" else _matching(file, wanted[0])
            answer = _contents(file, names, int(block), int(blocks))
    except Exception as error:  # HDF5's complaints arrive as errors of many unrelated types.
        answer = f"{type(error).__name__}: {error}"
    pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


def _matching(file: h5py.File, pattern: str) -> list[str]:
    """Find the names at the top of the file, and one group down, that match a pattern."""
    groups = [name for name in file if isinstance(file[name], h5py.Group)]
    names = [*file, *(f"{group}/{name}" for group in groups for name in file[group])]
    return [name for name in names if re.fullmatch(pattern, name)]


def _contents(file: h5py.File, names: list[str], block: int, blocks: int) -> tuple[Any, ...]:
    arrays, element_types = {}, {}
    for name in names:
        if name in file and isinstance(dataset := file[name], h5py.Dataset):
            _check_stored(dataset)
            first, end = (
                max(dataset.shape[:1], default=0) * k // blocks for k in (block, block + 1)
            )
            arrays[name] = np.asarray(dataset[first:end] if dataset.shape else dataset[()])
            if isinstance(kind := dataset.attrs.get("elem_type"), str | bytes):
                element_types[name] = kind.encode() if isinstance(kind, str) else bytes(kind)
    return arrays, element_types, list(file)


def _check_stored(dataset: h5py.Dataset) -> None:
    """Refuse a dataset whose data the file does not hold, before memory is allocated for it."""
    if dataset.dtype.kind not in "iufbS":
        raise ValueError(f"'{dataset.name}' holds neither numbers nor text")
    size = math.prod(dataset.shape) * dataset.dtype.itemsize
    if size <= _MOST_UNWRITTEN_BYTES or dataset.is_virtual or dataset.external:
        return
    if dataset.chunks:
        along = (math.ceil(n / each) for n, each in zip(dataset.shape, dataset.chunks, strict=True))
        stored = dataset.id.get_num_chunks() == math.prod(along)
    else:
        stored = size == dataset.id.get_storage_size() <= dataset.file.id.get_filesize()
    if not stored:
        raise ValueError(f"'{dataset.name}' declares the shape {dataset.shape}, but holds less")


if __name__ == "__main__":
    main()
