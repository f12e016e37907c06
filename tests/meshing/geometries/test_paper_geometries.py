import numpy as np
import pytest

from fsi_forms import InputError
from meshing import distribute
from meshing.geometries import graft, planar_artery, planar_branching


def area(mesh, region):
    x, y = mesh.points[mesh.cells[mesh.cell_tags == mesh.regions[region]]].T
    return (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum() / 2


def length(mesh, face):
    ends = mesh.points[mesh.facets[mesh.facet_tags == mesh.faces[face]]]
    return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1).sum()


def test_the_planar_artery_has_its_dimensions():
    mesh = planar_artery(2, 20, 0.5, 0.2)
    assert (area(mesh, "fluid"), area(mesh, "solid")) == pytest.approx((40, 8))
    faces = {"inlet": 2, "outlet": 2, "wall_inlet": 0.4, "interface": 40, "wall_outer": 40}
    assert {face: length(mesh, face) for face in faces} == pytest.approx(faces)


@pytest.mark.parametrize(("size", "thickness"), [(2, 0.6), (0.5, 0.02), (0.1, 0.3), (0.1, 0.6)])
def test_the_planar_fork_is_whole_at_any_size(size, thickness):
    mesh = planar_branching(2, size, thickness)
    faces = {"inlet": 2, "outlet_1": 1.4, "outlet_2": 1, "wall_outlet_2": 2 * thickness}
    assert {face: length(mesh, face) for face in faces} == pytest.approx(faces)
    middle = (length(mesh, "interface") + length(mesh, "wall_outer")) / 2
    assert area(mesh, "solid") == pytest.approx(thickness * middle, rel=0.03)


def test_the_graft_comes_down_at_five_degrees():
    domain = distribute(lambda: graft(0.08))
    assert -domain.normal("inlet") == pytest.approx([0.99619, 0, -0.08716], abs=1e-4)
    for face, radius in (("inlet", 0.28), ("proximal", 0.175), ("distal", 0.175)):
        assert domain.area(face) == pytest.approx(np.pi * radius**2, rel=0.04)


def test_impossible_dimensions_are_refused():
    with pytest.raises(InputError, match="wall_thickness"):
        planar_branching(1, 0.1, 0.5)
    with pytest.raises(InputError, match="size"):
        planar_artery(1, 1, 0, 0.1)
    with pytest.raises(InputError, match="limit"):
        graft(1e-4)


def test_an_elongated_branching_keeps_its_widths():
    mesh = planar_branching(2, 0.5, 0.3, elongation=4)
    inlet = mesh.points[mesh.facets[mesh.facet_tags == mesh.faces["inlet"]]].reshape(-1, 2)
    assert inlet[:, 0] == pytest.approx(-24)
    assert np.ptp(inlet[:, 1]) == pytest.approx(2)
