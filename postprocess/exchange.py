"""Exporting results for io4dolfinx, and reading its files as initial fields.

io4dolfinx is the continuation of adios4dolfinx. Both directions work on one process, which holds
the whole mesh, because the h5py on PyPI has no MPI.
"""

import importlib
import json
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI
from numpy.typing import NDArray

from fsi_forms import InputError, Simulation, on_root
from fsi_forms.discrete.spaces import nodal
from fsi_forms.files import PARTIAL
from postprocess.analysis.results import Results, open_results
from postprocess.files.numbering import node_keys
from postprocess.files.storage import as_output_error, require_version
from postprocess.files.stored_mesh import read_mesh
from postprocess.quantities import QUANTITIES
from postprocess.recording.history import primary_fields
from postprocess.recording.probes import nearest_cells

FORMAT_VERSION = 1
_BACKENDS = {".h5": "h5py", ".bp": "adios2"}
_ATTRIBUTES = "fsi-forms"


def export(
    folder: str | os.PathLike[str],
    path: str | os.PathLike[str] | None = None,
    *,
    last: bool = False,
    overwrite: bool = False,
) -> Path:
    """Write a run's mesh, tags and frames to a file that io4dolfinx reads. Not collective.

    Args:
        folder: a result folder.
        path: the file to write. The suffix ``.h5`` chooses h5py and ``.bp`` ADIOS2. The default is
            ``export.bp`` in the result folder if ADIOS2 has MPI, and otherwise ``export.h5``.
        last: whether to write only the last frame.
        overwrite: whether to replace a file that exists.

    Returns:
        The path of the file.

    Raises:
        InputError: if the run has no frames, the file exists, or io4dolfinx is not installed.
        OutputError: if the file cannot be written.
    """
    results = open_results(folder)
    target = Path(path or results.folder / ("export.bp" if _adios2_has_mpi() else "export.h5"))
    backend = _backend(target)
    if len(results.times) == 0:
        raise InputError(f"{results.folder} has no frames yet.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Replace it (--overwrite), or choose another name.")
    if target.is_dir() and not (target / "md.idx").exists():
        raise InputError(f"{target} is a folder that ADIOS2 did not write, and is left alone.")
    frames = range(len(results.times))
    with (
        as_output_error(target),
        tempfile.TemporaryDirectory(PARTIAL, target.name, target.parent) as scratch,
    ):
        _write(results, Path(scratch, target.name), backend, frames[-1:] if last else frames)
        if target.is_dir():
            shutil.rmtree(target)
        Path(scratch, target.name).replace(target)
    return target


def read_fields(
    path: str | os.PathLike[str],
    simulation: Simulation,
    time: float | None = None,
    units: str | None = None,
) -> dict[str, fem.Function]:
    """Read initial fields from a file of io4dolfinx. Collective.

    Use it as ``simulation.set_initial(**read_fields(path, simulation))``. Fields that were stored
    on another mesh are interpolated.

    Args:
        path: a file from `export`. A file from another program must have the simulation's units and
            elements.
        simulation: the simulation on whose mesh the fields are wanted.
        time: the stored time nearest to this one is read, and by default the last.
        units: the simulation's unit system, "cgs" or "si". An export in the other is converted.

    Returns:
        Those of ``velocity``, ``pressure`` and ``displacement`` that both the file and the model
        have, by name.

    Raises:
        InputError: if the file cannot be read, has none of the fields, does not reach to the time,
            or holds another vessel.
    """
    comm = simulation.model.domain.comm
    targets = {n: fem.Function(f.function_space) for n, f in primary_fields(simulation).items()}
    if simulation.model.mesh_displacement:
        # A mesh whose motion is given takes no other.
        del targets["displacement"]
    spaces = {name: field.function_space for name, field in targets.items()}
    points = {n: comm.gather(space.tabulate_dof_coordinates()) or [] for n, space in spaces.items()}
    shares: dict[str, list[NDArray[np.float64]]] = {}

    def sample() -> list[str]:
        for name, source in _read(Path(path), spaces, time, units).items():
            values = _interpolate(source, np.concatenate(points[name]), Path(path))
            shares[name] = np.split(values, np.cumsum([len(p) for p in points[name]])[:-1])
        return list(shares)

    names = on_root(comm, sample)
    for name in names:
        nodal(targets[name])[:] = comm.scatter(shares.get(name))
    return {name: targets[name] for name in names}


def _write(results: Results, path: Path, backend: str, frames: Iterable[int]) -> None:
    io = _io4dolfinx()
    summary = results.summary
    try:
        grid, tags = read_mesh(results.folder, summary["mesh"], summary["cells"])
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{results.folder / 'mesh'} is damaged: {error}") from None
    io.write_mesh(path, grid, backend=backend)
    for name, values in tags.items():
        io.write_meshtags(path, grid, values, meshtag_name=name, backend=backend)
    degrees = {"velocity": summary["degree"], "pressure": 1, "wall_shear": summary["degree"]}
    if summary["compliant"] or summary.get("given_motion"):
        degrees["displacement"] = summary["degree"]
    about = {"format_version": FORMAT_VERSION, "units": summary["units"], "degrees": degrees}
    about |= {group: summary["mesh"][group] for group in ("faces", "regions")}
    # ADIOS2 takes only an array that it could write to.
    text = np.frombuffer(bytearray(json.dumps(about).encode()), np.uint8)
    io.write_attributes(path, grid.comm, _ATTRIBUTES, {"json": text}, backend=backend)

    fields = {name: _function(grid, name, degree) for name, degree in degrees.items()}
    # Frames hold every field at the velocity's nodes, of which a cell's corners come first.
    nodes = fields["velocity"].function_space
    cell_keys = node_keys(nodes)[nodes.dofmap.list]
    keys = {name: _keys_of_dofs(field.function_space, cell_keys) for name, field in fields.items()}
    for index in frames:
        for name, field in fields.items():
            values = nodal(field)
            stored = results.field(name, index, keys[name])
            values[:] = stored.reshape(len(values), -1)[:, : values.shape[1]]
            io.write_function(path, field, results.times[index], name=name, backend=backend)


def _keys_of_dofs(space: fem.FunctionSpace, cell_keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the key of each node of a ``space``, from those of each cell's nodes."""
    dofs = space.dofmap.list
    keys = np.empty(dofs.max() + 1, np.int64)
    keys[dofs] = cell_keys[:, : dofs.shape[1]]
    return keys


def _read(
    path: Path, spaces: dict[str, fem.FunctionSpace], time: float | None, units: str | None
) -> dict[str, fem.Function]:
    io = _io4dolfinx()
    backend = _backend(path)
    comm = MPI.COMM_SELF
    if not path.exists():
        raise InputError(f"{path}: there is no such file of initial fields.")
    about = _stored_attributes(path, backend)
    degrees = {name: space.element.basix_element.degree for name, space in spaces.items()}
    degrees |= about.get("degrees", {})
    fields = {}
    try:
        grid = io.read_mesh(path, comm, mesh.GhostMode.none, backend=backend)
        for name in spaces:
            if not len(times := _stored_times(path, name, backend)):
                continue
            at = times.max() if time is None else _nearest_time(times, time, path)
            fields[name] = _function(grid, name, degrees[name])
            io.read_function(path, fields[name], time=at, name=name, backend=backend)
            fields[name].x.array[:] *= _conversion(name, about.get("units"), units)
    except InputError:
        raise
    except (OSError, LookupError, RuntimeError, ValueError, AssertionError) as error:
        raise InputError(f"{path}: io4dolfinx cannot read a mesh and fields: {error}") from None
    if not fields:
        raise InputError(f"{path} has no function named {' or '.join(spaces)}.")
    if grid.geometry.dim != spaces["velocity"].mesh.geometry.dim:
        raise InputError(f"{path} holds a {grid.geometry.dim}D mesh, unlike the simulation.")
    grid.geometry.x[:] *= _conversion("displacement", about.get("units"), units)
    return fields


def _nearest_time(times: NDArray[np.float64], wanted: float, path: Path) -> float:
    """Return the nearest of the stored ``times``, unless the ``wanted`` one lies outside them."""
    spacing = np.diff(np.sort(times))
    reach = spacing.min() / 2 if len(spacing) else 1e-3 * abs(times[0])
    if not times.min() - reach <= wanted <= times.max() + reach:
        held = f"{times.min():g} to {times.max():g}" if len(spacing) else f"only {times[0]:g}"
        raise InputError(f"{path} has no fields at t = {wanted:g} s: it holds t = {held} s.")
    return float(times[np.abs(times - wanted).argmin()])


def _stored_times(path: Path, name: str, backend: str) -> NDArray[np.float64]:
    """Return the times at which a function is stored. With ADIOS2 the names cannot be listed."""
    try:
        return np.asarray(_io4dolfinx().read_timestamps(path, MPI.COMM_SELF, name, backend=backend))
    except KeyError:
        return np.zeros(0)


def _stored_attributes(path: Path, backend: str) -> dict[str, Any]:
    """Return the units and degrees that an export stores. Another program's file has none."""
    try:
        text = _io4dolfinx().read_attributes(path, MPI.COMM_SELF, _ATTRIBUTES, backend=backend)[
            "json"
        ]
    except (OSError, KeyError):
        return {}
    about = json.loads(bytes(text))
    require_version(about, FORMAT_VERSION, path)
    return about


def _conversion(quantity: str, stored: str | None, wanted: str | None) -> float:
    dimension = QUANTITIES[quantity].shown.dimension
    return dimension.in_si(stored) / dimension.in_si(wanted) if stored and wanted else 1.0


def _interpolate(source: fem.Function, points: NDArray[np.float64], path: Path) -> NDArray:
    from scipy.spatial import KDTree

    space = source.function_space
    # The space's mesh may have been rescaled, so its nodes are placed only now.
    nodes = space.tabulate_dof_coordinates()
    gaps, nearest = KDTree(nodes).query(points)
    values = nodal(source)[nearest]
    apart = gaps > 1e-9 * np.ptp(nodes)
    if apart.any():
        every_cell = np.arange(len(space.dofmap.list), dtype=np.int32)
        cells, distances = nearest_cells(space.mesh, every_cell, points[apart])
        if np.mean(distances > 1) > 0.5:
            raise InputError(f"{path}: its mesh lies elsewhere, or has another unit of length.")
        # Outside the stored mesh, as in the wall around a rigid run's lumen, take the nearest node.
        inside = distances < 0.05
        chosen = np.flatnonzero(apart)[inside]
        sampled = source.eval(points[chosen], cells[inside])
        values[chosen] = np.reshape(sampled, (len(chosen), values.shape[1]))
    return values


def _function(grid: mesh.Mesh, name: str, degree: int) -> fem.Function:
    shape = () if name == "pressure" else (grid.geometry.dim,)
    return fem.Function(fem.functionspace(grid, ("Lagrange", degree, shape)), name=name)


def _io4dolfinx() -> Any:
    try:
        return importlib.import_module("io4dolfinx")
    except ImportError as error:
        raise InputError(
            f"This needs io4dolfinx ({error}). Run `make install`, or "
            "`pip install --no-deps io4dolfinx==1.5.0 fenicsx-compat==0.4.0`."
        ) from None


def _backend(path: Path) -> str:
    if path.suffix not in _BACKENDS:
        raise InputError(f"{path}: expected the suffix .h5 (h5py) or .bp (ADIOS2).")
    if path.suffix == ".bp" and not _adios2_has_mpi():
        raise InputError(f"{path}: .bp needs ADIOS2 built with MPI, as on conda-forge. Use .h5.")
    return _BACKENDS[path.suffix]


def _adios2_has_mpi() -> bool:
    try:
        return bool(importlib.import_module("adios2").is_built_with_mpi)
    except (ImportError, AttributeError):
        return False
