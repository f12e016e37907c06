"""The shapes in which devices are drawn, against their exact areas in a box."""

import numpy as np
import pytest

import fsi_forms as ff
from fsi_forms.devices.band import Band
from fsi_forms.devices.shapes import region_facets
from fsi_forms.discrete.spaces import Spaces
from meshing import distribute
from meshing.geometries.box import box

pytestmark = pytest.mark.parametrize(
    ("dimension", "simplices"), [(2, True), (2, False), (3, True), (3, False)]
)


def unit_box(dimension, simplices):
    return distribute(lambda: box([1] * dimension, [4] * dimension, simplices=simplices))


def area(facets):
    sides = facets[:, 1:] - facets[:, :1]
    if facets.shape[1] == 2:
        return np.linalg.norm(sides[:, 0], axis=1).sum()
    return np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_tilted_sheet_is_cut_to_the_lumen(dimension, simplices, seed):
    domain = unit_box(dimension, simplices)
    normal = np.r_[1, np.random.default_rng(seed).uniform(-0.4, 0.4, 2) * [1, dimension == 3]]
    sheet = ff.Sheet.disc((0.5, 0.5, 0.5 * (dimension == 3)), normal, 4)
    band = Band(sheet, Spaces(domain, 1, False), domain.cells(), np.zeros(0, np.int32))
    assert area(band.facets()) == pytest.approx(np.linalg.norm(normal))


def test_a_region_is_drawn_by_its_boundary(dimension, simplices):
    domain = unit_box(dimension, simplices)
    cells = domain.cells()
    half = cells[domain.centres(cells)[:, 0] < 0.5]
    assert area(region_facets(domain, half)) == pytest.approx({2: 3, 3: 4}[dimension])
