"""Ranks that read a file together get the mesh that one rank reads, or leave the file to it."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from mpi4py import MPI

from fsi_forms import InputError, ModelWarning
from meshing import distribute, from_gmsh, gmsh_session, read_domain, read_mesh
from meshing.columns import layered_regions
from meshing.geometries import tube
from meshing.parallel import converted
from meshing.parallel.reading import read_block
from tests.meshing.readers.test_dolfin import all_facets
from tests.meshing.samples import mesh_box
from tests.meshing.test_distribution import check_against_the_whole

RIGID, WALLED = tube(1, 2, 0.5), tube(1, 3, 0.5, wall_thickness=0.2)


def by_dolfinx(path, mesh):
    from dolfinx.io import XDMFFile

    domain = distribute(mesh, MPI.COMM_SELF)
    domain.facet_tags.name, domain.cell_tags.name = "facets", "cells"
    with XDMFFile(MPI.COMM_SELF, path, "w") as file:
        file.write_mesh(domain.mesh)
        for tags in (domain.cell_tags, domain.facet_tags):
            file.write_meshtags(tags, domain.mesh.geometry)


def by_meshio(path, mesh, regions=True):
    """The facets are in a file beside, with their own copy of the points."""
    tags = {"name_to_read": [mesh.cell_tags]} if regions else None
    meshio.write_points_cells(path, mesh.points, [("tetra", mesh.cells)], None, tags)
    facets, tags = [("triangle", mesh.facets)], {"name_to_read": [mesh.facet_tags]}
    beside = path.with_stem(f"{path.stem}_facets")
    meshio.write_points_cells(beside, mesh.points, facets, None, tags)


def by_dolfin(path, mesh):
    """Every facet is listed, and the cells twice, in two orders."""
    facets = all_facets(mesh)
    with h5py.File(path, "w") as file:
        file["mesh/coordinates"], file["mesh/topology"] = mesh.points, np.sort(mesh.cells)
        file["domains/topology"], file["domains/values"] = mesh.cells[::-1], mesh.cell_tags[::-1]
        file["boundaries/topology"] = list(facets)
        file["boundaries/values"] = np.array(list(facets.values()), dtype=np.uint64)


def side_by_side(mesh, shift):
    names = "points", "cells", "cell_tags", "facets", "facet_tags"
    changes = shift, len(mesh.points), 1, len(mesh.points), 0
    pairs = zip(names, changes, strict=True)
    return replace(mesh, **{n: np.r_[getattr(mesh, n), getattr(mesh, n) + c] for n, c in pairs})


def faulty_meshes():
    moved, lost, cells, tags = (
        RIGID.points.copy(),
        RIGID.points.copy(),
        RIGID.cells,
        RIGID.cell_tags,
    )
    moved[np.setdiff1d(cells, RIGID.facets)[0]] += 0.9
    lost[-1] = np.nan
    inner = ~np.isin(cells, RIGID.facets).any(axis=1) | (np.isin(cells, RIGID.facets).sum(1) < 3)
    kept = np.arange(len(cells)) != inner.argmax()
    facets, faces = RIGID.facets, RIGID.facet_tags
    return {
        "folded": replace(RIGID, points=moved),
        "nan": replace(RIGID, points=lost),
        "twice": replace(RIGID, cells=np.r_[cells, cells[:1]], cell_tags=np.r_[tags, tags[:1]]),
        "hole": replace(RIGID, cells=cells[kept], cell_tags=tags[kept]),
        "unknown": replace(RIGID, cells=cells + 1),
        "untagged": replace(RIGID, facets=facets[1:], facet_tags=faces[1:]),
        "two_faces": replace(RIGID, facets=np.r_[facets, facets[:1]], facet_tags=np.r_[faces, 9]),
        "stray": replace(RIGID, facets=np.r_[facets, [[0, 9, 30]]], facet_tags=np.r_[faces, 1]),
        "apart": side_by_side(RIGID, [5, 0, 0]),
        "touching": side_by_side(RIGID, [0, 0, 2]),
    }


def test_on_three_ranks(mpirun, tmp_path):
    sound, faulty = tmp_path / "sound", tmp_path / "faulty"
    sound.mkdir(), faulty.mkdir()
    by_dolfinx(sound / "walled.xdmf", WALLED)
    by_dolfin(sound / "walled.hdf5", WALLED)
    spare = np.r_[[[7.0, 7, 7]], RIGID.points]
    unused = replace(RIGID, points=spare, cells=RIGID.cells + 1, facets=RIGID.facets + 1)
    by_meshio(sound / "unused.xdmf", unused, regions=False)
    for dimension in (2, 3):
        with gmsh_session() as gmsh:
            mesh_box(gmsh, dimension, recombine=True, order=2)
            by_dolfinx(sound / f"curved_{dimension}.xdmf", from_gmsh())
    for name, mesh in faulty_meshes().items():
        by_meshio(faulty / f"{name}.xdmf", mesh)
    mpirun(3, "-m", "tests.meshing.test_parallel_reading", tmp_path, cwd=Path(__file__).parents[2])


def meshes_in(folder):
    paths = [*folder.glob("*.xdmf"), *folder.glob("*.hdf5")]
    return sorted(path for path in paths if not path.stem.endswith("_facets"))


def on_every_rank(folder):
    comm = MPI.COMM_WORLD
    warnings.simplefilter("error", ModelWarning)
    assert len(meshes_in(folder / "sound")) == 5
    for path in meshes_in(folder / "sound"):
        whole, (block, thin) = read_mesh(path), read_block(path, comm)
        assert len(block.cells) <= len(whole.cells) / 3 + 1
        names = "points", "cells", "cell_tags"
        joined = {name: np.concatenate(comm.allgather(getattr(block, name))) for name in names}
        assert replace(block, **joined).fingerprint() == whole.fingerprint(), path
        assert set(layered_regions(whole)) <= set(thin)
    for path in meshes_in(folder / "faulty"):
        assert read_block(path, comm) is None, path
    with pytest.raises(InputError, match=r"folded\.xdmf.* overlap"):
        read_domain(folder / "faulty" / "folded.xdmf")

    path = folder / "sound" / "walled.xdmf"
    whole, converted.read_mesh = read_mesh(path), None
    domain = read_domain(path)
    check_against_the_whole(whole, domain)
    assert comm.allreduce(len(domain.columns["2"])) == len(layered_regions(whole)["2"].stacks)


if __name__ == "__main__":
    on_every_rank(Path(sys.argv[1]))
