"""Meshes that are one HDF5 file: DOLFIN's own, as VaSP writes them, and Exodus in netCDF-4."""

from pathlib import Path

import numpy as np

from fsi_forms import InputError
from meshing.files.hdf5 import WHOLE, Share, read_matching
from meshing.readers import exodus
from meshing.repair.raw_mesh import UNTAGGED, Block, RawMesh

_DOLFIN_ARRAYS = r"mesh/coordinates|[^/]+/(topology|values)"


def read(path: Path, share: Share = WHOLE) -> RawMesh:
    """Return the mesh in the HDF5 file ``path``. Only DOLFIN's can be read one ``share`` apart."""
    pattern = f"{_DOLFIN_ARRAYS}|{exodus.VARIABLES}" if share == WHOLE else _DOLFIN_ARRAYS
    arrays, element_types, top_names = read_matching(path, pattern, share)
    if "mesh/coordinates" in arrays:
        return _from_dolfin(path, arrays)
    if "eb_prop1" in arrays:
        return exodus.from_variables(path, arrays, element_types)
    if "meshes" in top_names:
        raise InputError(
            "the file is in Fluent's HDF5 format: in Fluent, enter `/file/cff-files no`, and "
            "write it again as a .msh or .cas file"
        )
    raise InputError(
        "the file is HDF5 but holds no DOLFIN or Exodus mesh: give its .xdmf file instead"
    )


def _from_dolfin(path: Path, arrays: dict[str, np.ndarray]) -> RawMesh:
    raw = RawMesh(str(path), arrays["mesh/coordinates"], oriented=False)
    for name, nodes in arrays.items():
        group, _, content = name.partition("/")
        if content == "topology" and (group == "mesh" or f"{group}/values" in arrays):
            tags = UNTAGGED if group == "mesh" else arrays[f"{group}/values"]
            shape = ("point", "interval", "triangle", "tetrahedron")[nodes.shape[1] - 1]
            raw.blocks.append(Block.of(shape, nodes, tags))
    return raw
