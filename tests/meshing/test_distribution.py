import numpy as np
import pytest
from mpi4py import MPI
from pytest import approx

from fsi_forms import InputError
from meshing import distribute, from_gmsh, gmsh_session, read_mesh
from meshing.columns import layered_regions
from meshing.geometries import tube
from meshing.refinement import refined


def check_against_the_whole(whole, domain):
    """Each local cell and facet has the tag of the one with the same nodes, ghosts included."""
    from dolfinx.mesh import entities_to_geometry

    mesh, dimension = domain.mesh, whole.dimension
    corners = {"triangle": 3, "hexahedron": 8}.get(whole.cell_type, 4)
    for dim, tags, nodes, values in (
        (dimension, domain.cell_tags, whole.cells[:, :corners], whole.cell_tags),
        (dimension - 1, domain.facet_tags, whole.facets, whole.facet_tags),
    ):
        known = dict(zip(map(frozenset, nodes.tolist()), values, strict=True))
        indices = mesh.topology.index_map(dim)
        local = np.arange(indices.size_local + indices.num_ghosts, dtype=np.int32)
        mesh.topology.create_connectivity(dim, dimension)
        geometry = entities_to_geometry(mesh, dim, local)[:, : nodes.shape[1]]
        keys = map(frozenset, np.asarray(mesh.geometry.input_global_indices)[geometry].tolist())
        expected = {index: known[key] for index, key in enumerate(keys) if key in known}
        assert dict(zip(tags.indices.tolist(), tags.values, strict=True)) == expected
        assert mesh.comm.allreduce(int((tags.indices < indices.size_local).sum())) == len(values)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("recombine", [False, True])
@pytest.mark.parametrize("order", [1, 2])
def test_every_kind_of_cell_keeps_its_tags_and_its_shape(dimension, recombine, order):
    from tests.meshing.samples import mesh_box

    with gmsh_session() as gmsh:
        mesh_box(gmsh, dimension, recombine, order)
        whole = from_gmsh()
    domain = distribute(whole)
    check_against_the_whole(whole, domain)
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    design = np.column_stack([element.points, np.ones(len(element.points))])
    x = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]]
    assert design @ np.linalg.pinv(design) @ x == approx(x, abs=1e-9)


def test_on_three_ranks(mpirun):
    mpirun(3, __file__, timeout=120)


def on_every_rank():
    comm = MPI.COMM_WORLD
    whole = tube(1, 12, 0.34, wall_thickness=0.2)
    domain = distribute(lambda: whole)
    check_against_the_whole(whole, domain)
    assert 0 in comm.allgather(len(domain.facet_tags.find(whole.faces["inlet"])))
    assert domain.mesh.topology.index_map(3).num_ghosts == 0
    assert domain.mesh.topology.index_map(0).size_local < 1.1 * len(whole.points) / comm.size

    fine, domain = refined(whole, 2), distribute(whole, scale=3.0, refinement=2)
    check_against_the_whole(fine, domain)
    nodes = np.asarray(domain.mesh.geometry.input_global_indices)
    assert domain.mesh.geometry.x == approx(3 * fine.points[nodes], abs=1e-12)
    stacks = np.concatenate(comm.allgather(nodes[domain.columns["solid"]]))
    expected = layered_regions(fine)["solid"].stacks
    assert sorted(map(sorted, stacks.reshape(len(stacks), -1).tolist())) == sorted(
        map(sorted, expected.reshape(len(expected), -1).tolist())
    )
    assert (domain.columns["solid"] >= 0).all()

    inlet = whole.facet_tags == whole.faces["inlet"]
    whole.facets, whole.facet_tags = whole.facets[inlet], whole.facet_tags[inlet]
    check_against_the_whole(whole, distribute(whole))
    with pytest.raises(InputError, match=r"absent\.msh"):
        distribute(lambda: read_mesh("absent.msh"))


if __name__ == "__main__":
    on_every_rank()
