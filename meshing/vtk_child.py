"""The program that `meshing.vtk_files` runs. It imports nothing of ours, which would start MPI.

It takes pickled jobs on standard input, and answers each in turn on standard output.
"""

import os
import pickle
import resource
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules import vtkCommonCore
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

_POLYGON = 7


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    jobs = pickle.load(sys.stdin.buffer)
    sources = [source for _, source, _ in jobs]
    _limit(sum(s.stat().st_size if isinstance(s, Path) else len(s) for s in sources))
    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    for reader, source, triangulate in jobs:
        # VTK raises nothing: it prints, and goes on with what it has read.
        messages = vtkCommonCore.vtkStringOutputWindow()
        vtkCommonCore.vtkOutputWindow.SetInstance(messages)
        data = _read(reader, source)
        tables = None
        if data is not None and "ERROR" not in messages.GetOutput():
            with suppress(MemoryError, ValueError):
                tables = _tables(_triangles(data) if triangulate else data)
        pickle.dump((tables, messages.GetOutput()), answers)
        answers.flush()


def _limit(size: int) -> None:
    """Allow far more memory and time than sound files of ``size`` bytes need."""
    limits = {
        resource.RLIMIT_DATA: 2**31 + 200 * size,
        resource.RLIMIT_CPU: 10 + size // 10**5,
        resource.RLIMIT_CORE: 0,
    }
    for kind, limit in limits.items():
        with suppress(ValueError, OSError):  # The system's own limit is lower, or it has none.
            resource.setrlimit(kind, (limit, resource.getrlimit(kind)[1]))


def _read(name: str, source: bytes | Path) -> Any:
    module, kind = name.split(".")
    reader = getattr(import_module(f"vtkmodules.{module}"), kind)()
    if module == "vtkIOLegacy":
        reader.ReadAllScalarsOn()
    if isinstance(source, Path):
        reader.SetFileName(str(source))
    else:
        characters = np.frombuffer(source, np.int8)
        reader.SetInputArray(numpy_to_vtk(characters, False, vtkCommonCore.VTK_CHAR))
        reader.ReadFromInputStringOn()
    reader.Update()
    return reader.GetOutput()


def _triangles(data: Any) -> Any:
    polygons = data.GetPolys()
    if polygons.GetNumberOfCells() == data.GetNumberOfCells() and polygons.IsHomogeneous() == 3:
        return data
    cutter = import_module("vtkmodules.vtkFiltersCore").vtkTriangleFilter()
    cutter.SetInputData(data)
    cutter.PassVertsOff()
    cutter.PassLinesOff()
    cutter.Update()
    return cutter.GetOutput()


def _tables(data: Any) -> tuple[Any, ...] | None:
    """The fields of a ``Grid``."""
    if not (data.GetNumberOfCells() and data.GetNumberOfPoints()):
        return None
    if data.IsA("vtkPolyData"):
        cells, types = data.GetPolys(), np.full(data.GetNumberOfPolys(), _POLYGON)
    else:
        cells, types = data.GetCells(), _cell_types(data)
    return (
        vtk_to_numpy(data.GetPoints().GetData()).astype(np.float64),
        types.astype(np.int64),
        vtk_to_numpy(cells.GetOffsetsArray()).astype(np.int64),
        vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64),
        _arrays(data.GetPointData()),
        _arrays(data.GetCellData()),
    )


def _cell_types(data: Any) -> np.ndarray:
    # VTK 9.6 renamed the method.
    try:
        return vtk_to_numpy(data.GetCellTypes())
    except TypeError:
        return vtk_to_numpy(data.GetCellTypesArray())


def _arrays(data: Any) -> dict[str, np.ndarray]:
    arrays = (data.GetArray(index) for index in range(data.GetNumberOfArrays()))
    return {str(array.GetName()): vtk_to_numpy(array).copy() for array in arrays if array}


if __name__ == "__main__":
    main()
