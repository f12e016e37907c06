"""The tagged mesh of a run, stored in its result folder so that the folder needs no other file."""

import io
from pathlib import Path
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import mesh
from dolfinx.graph import adjacencylist
from dolfinx.io import distribute_entity_data
from mpi4py import MPI

from fsi_forms import Domain, InputError
from fsi_forms.files import write_atomically
from postprocess.files import folder as layout
from postprocess.files.numbering import look_up, owned_cell_count, owned_tags
from postprocess.files.storage import write_together


def write_mesh(domain: Domain, folder: Path) -> None:
    """Write the mesh of ``domain`` to a result ``folder``, one piece a rank. Collective.

    Nodes have the numbers that they had in the input mesh.
    """
    grid = domain.mesh
    count = owned_cell_count(domain.mesh)
    numbers = np.asarray(grid.geometry.input_global_indices)
    arrays: dict[str, Any] = {
        "nodes": numbers,
        "points": grid.geometry.x[:, : grid.geometry.dim],
        "order": np.asarray(grid.topology.original_cell_index)[:count],
        "cells": numbers[grid.geometry.dofmaps[0][:count]],
    }
    if domain.cell_tags is not None:
        cells, values = owned_tags(grid, domain.cell_tags)
        arrays |= {"tagged_cells": arrays["order"][cells], "cell_tags": values}
    facets, values = owned_tags(grid, domain.facet_tags)
    corners = len(basix.topology(grid.basix_cell())[-2][0])
    nodes = mesh.entities_to_geometry(grid, grid.topology.dim - 1, facets)[:, :corners]
    arrays |= {"facets": numbers[nodes], "facet_tags": values}

    def write() -> None:
        piece = io.BytesIO()
        np.savez(piece, **arrays)
        (folder / "mesh").mkdir(exist_ok=True)
        write_atomically(folder / "mesh" / f"piece_{domain.comm.rank}.npz", piece.getvalue())

    write_together(domain.comm, folder / "mesh", write)


def describe_cells(domain: Domain) -> dict[str, Any]:
    """Return what `read_mesh` must know about the mesh of ``domain`` besides its pieces."""
    shape = domain.mesh.geometry.cmaps[0]
    return {
        "cell_type": domain.mesh.topology.cell_name(),
        "degree": shape.degree,
        "variant": int(shape.variant),
        "faces": dict(domain.faces),
        "regions": dict(domain.regions),
    }


def read_mesh(
    folder: Path, cells: dict[str, Any], count: int
) -> tuple[mesh.Mesh, dict[str, mesh.MeshTags]]:
    """Return the whole mesh in ``folder`` on this process, and its facet and cell tags.

    ``cells`` is from `describe_cells`, and ``count`` is the number of cells. They keep their
    original order.
    """
    pieces = _read_pieces(folder)
    if sum(len(piece["cells"]) for piece in pieces) != count:
        raise ValueError("a piece is missing")
    stored = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    nodes, first = np.unique(stored["nodes"], return_index=True)
    points = stored["points"][first]
    connectivity = np.searchsorted(nodes, stored["cells"][np.argsort(stored["order"])])
    variant = basix.LagrangeVariant(cells["variant"])
    element = basix.ufl.element(
        "Lagrange", cells["cell_type"], cells["degree"], variant, shape=points.shape[1:]
    )
    grid = mesh.create_mesh(MPI.COMM_SELF, connectivity, element, points)

    tdim = grid.topology.dim
    grid.topology.create_connectivity(tdim - 1, tdim)
    facets = np.searchsorted(nodes, stored["facets"])
    facets, values = distribute_entity_data(grid, tdim - 1, facets, stored["facet_tags"])
    tags = {
        "facet_tags": mesh.meshtags_from_entities(grid, tdim - 1, adjacencylist(facets), values)
    }
    if "cell_tags" in stored:
        place = look_up(stored["tagged_cells"], np.asarray(grid.topology.original_cell_index))
        tagged = np.flatnonzero(place >= 0).astype(np.int32)
        tags["cell_tags"] = mesh.meshtags(grid, tdim, tagged, stored["cell_tags"][place[tagged]])
    return grid, tags


def read_face_corners(folder: Path, tags: list[int]) -> list[np.ndarray]:
    """Return, for each of the face ``tags``, the corners of each of its facets in a run's mesh."""
    pieces = _read_pieces(folder)
    if not pieces:
        raise InputError(f"{folder / 'mesh'} is missing")
    corners = np.vstack([p["points"][_rows_of_facet_nodes(p)] for p in pieces])
    tagged = np.hstack([piece["facet_tags"] for piece in pieces])
    return [corners[tagged == tag] for tag in tags]


def _rows_of_facet_nodes(piece: dict[str, np.ndarray]) -> np.ndarray:
    return look_up(piece["nodes"], piece["facets"].ravel()).reshape(piece["facets"].shape)


def _read_pieces(folder: Path) -> list[dict[str, np.ndarray]]:
    return [dict(np.load(path)) for path in layout.pieces(folder, "mesh") if path.suffix == ".npz"]
