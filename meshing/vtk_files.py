"""Files read by VTK, in a child process.

On a damaged file VTK may crash, loop without end, or take all the memory there is. The child bears
that, within limits, so that a notebook or a run gets an error instead.
"""

import io
import os
import pickle
import re
import signal
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fsi_forms import InputError
from meshing.connectivity import Indices, Points

_CRASHES = (signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGFPE, signal.SIGXCPU)
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VTK_SMP_MAX_THREADS")


class Job(NamedTuple):
    """A file: what errors call it, its reader as ``module.class``, and its content or path."""

    name: str
    reader: str
    source: bytes | Path


class Grid(NamedTuple):
    """The content of a VTK file. Cell i has the nodes from ``offsets[i]`` to the next offset."""

    points: Points
    types: Indices
    offsets: Indices
    nodes: Indices
    point_arrays: dict[str, np.ndarray]
    cell_arrays: dict[str, np.ndarray]


def read_with_vtk(jobs: Sequence[Job], surfaces: bool = False) -> list[Grid]:
    """The cells or polygons of each file. One child reads them all, since it is slow to start.

    ``surfaces`` are cut into triangles, and are accepted in spite of VTK's warnings, which sound
    files from modelling programs cause.
    """
    child = subprocess.run(
        [sys.executable, "-P", Path(__file__).with_name("vtk_child.py")],
        input=pickle.dumps([(job.reader, job.source, surfaces) for job in jobs]),
        capture_output=True,
        check=False,
        # Each thread's buffers would count towards the child's limit of memory.
        env=os.environ | dict.fromkeys(_THREADS, "1"),
    )
    answers, grids = io.BytesIO(child.stdout), []
    for job in jobs:
        try:
            tables, messages = pickle.load(answers)
        except (EOFError, pickle.UnpicklingError):
            raise _failure(job, child) from None
        if tables is None or (messages and not surfaces):
            said = re.search(r"\(0x\w+\): (.{0,200})", messages)
            nothing = "no triangles" if surfaces else "no cells"
            raise _damage(job, said[1].strip() if said else nothing)
        grids.append(Grid(*tables))
    return grids


def _damage(job: Job, detail: str) -> InputError:
    return InputError(f"{job.name} is damaged, cut short or of another format (VTK: {detail})")


def _failure(job: Job, child: subprocess.CompletedProcess[bytes]) -> Exception:
    if -child.returncode in _CRASHES:
        return _damage(job, f"its reader crashed: {signal.strsignal(-child.returncode)}")
    output = child.stderr.decode(errors="replace")
    return RuntimeError(f"VTK ended with status {child.returncode} on {job.name}\n{output}")
