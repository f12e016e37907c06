"""Meshes that follow a computed flow, which is here a formula on the nodes of a coarse tube."""

from dataclasses import replace

import numpy as np
import pytest

from fsi_forms import InputError
from meshing.options import Options
from meshing.vessel import read_vessel
from meshing.volume import core
from meshing.volume.computed import ComputedFlow
from meshing.volume.filling import filled
from tests.meshing.surfaces import assert_sound, face_points, revolved, save, volumes

pytestmark = pytest.mark.filterwarnings("error::fsi_forms.ModelWarning")
RADIUS = 2
LENGTH = 12


@pytest.fixture(scope="module")
def tube(tmp_path_factory):
    path = tmp_path_factory.mktemp("tube") / "tube.stl"
    save(path, *revolved([(RADIUS, 0), (RADIUS, LENGTH)]))
    return read_vessel(path, Options("mm", inlets=[(0, 0, 0)]))


@pytest.fixture(scope="module")
def coarse(tube):
    return filled(tube, Options("mm", resolution=4, layers=0))[0]


def flow_on(mesh, *speeds, shear=np.ones_like):
    """The axial flow that has these frames."""
    velocities = np.array([np.outer(speed(*mesh.points.T), (0, 0, 1)) for speed in speeds])
    wall = face_points(mesh, "wall")
    return ComputedFlow(
        mesh.points, mesh.cells, velocities, wall, shear(wall[:, 2]), shear(wall[:, 2])
    )


def poiseuille(x, y, z):
    return 1 - (x**2 + y**2) / RADIUS**2


def eddy(x, y, z):
    return poiseuille(x, y, z) + 10 * np.exp(-(x**2 + y**2 + (z - 9) ** 2))


def adapted(tube, computed, **options):
    return filled(tube, Options("mm", **{"refinement": 0.7} | options), computed=computed)


def test_derivatives_of_poiseuille_flow(coarse):
    computed = flow_on(coarse, poiseuille)
    x, y, z = coarse.points.T
    inside = (np.hypot(x, y) < 1) & (np.abs(z - 6) < 4)
    assert computed.volumes.sum() == pytest.approx(np.pi * RADIUS**2 * LENGTH, rel=0.005)
    assert computed.curvature[inside].mean() == pytest.approx(np.sqrt(8) / RADIUS**2, rel=0.05)
    stretching = flow_on(coarse, lambda x, y, z: 3 * z)
    assert stretching.convection == pytest.approx(9 * z, abs=1e-8)


def test_the_core_is_fine_where_any_frame_is_curved(tube, coarse):
    mesh, report = adapted(tube, flow_on(coarse, poiseuille, eddy, poiseuille))
    assert report.adapted
    assert_sound(mesh)
    centres = mesh.points[mesh.cells].mean(axis=1)
    near = [np.linalg.norm(centres - (0, 0, z), axis=1) < 1 for z in (4, 9)]
    assert near[1].sum() > 2.5 * near[0].sum()
    assert volumes(mesh).sum() == pytest.approx(np.pi * RADIUS**2 * LENGTH, rel=0.005)


def test_high_shear_gets_smaller_triangles_and_thinner_layers(tube, coarse):
    computed = flow_on(coarse, poiseuille, shear=lambda z: np.where(z > 6, 20.0, 1.0))
    mesh, _ = adapted(tube, computed, refinement=1)
    wall = face_points(mesh, "wall")[:, 2]
    assert (np.abs(wall - 9.5) < 1).sum() > 1.3 * (np.abs(wall - 3.5) < 1).sum()
    depth = RADIUS - np.hypot(*mesh.points.T[:2])
    z = mesh.points[:, 2]
    first = [np.percentile(depth[(depth > 0.025) & half], 5) for half in (z < 4, z > 8)]
    assert first[1] < 0.7 * first[0]


def test_the_number_of_cells_grows_as_the_cube_of_the_refinement(tube, coarse):
    computed = flow_on(coarse, poiseuille)
    few, many = (adapted(tube, computed, refinement=r)[1].cells for r in (0.75, 1.5))
    assert many / few == pytest.approx(8, rel=0.2)


def test_the_units_of_the_flow_do_not_matter(tube, coarse):
    computed = flow_on(coarse, eddy)
    shears = {"mean_shear": computed.mean_shear * 64, "peak_shear": computed.peak_shear * 64}
    scaled = replace(computed, velocities=computed.velocities / 1024, **shears)
    assert adapted(tube, scaled)[1].cells == pytest.approx(adapted(tube, computed)[1].cells, 0.02)


def test_a_flow_that_stays_at_its_peak_gets_more_cells_than_one_that_passes_it(tube, coarse):
    steady = flow_on(coarse, lambda x, y, z: poiseuille(x, y, z) * (1 + 0.6 * np.sin(z / 2)))
    beating = replace(steady, mean_shear=steady.peak_shear / 3)
    assert adapted(tube, steady)[1].cells > 1.2 * adapted(tube, beating)[1].cells


def test_a_solid_wall_keeps_its_columns(tube, coarse):
    mesh, report = adapted(tube, flow_on(coarse, eddy), wall_thickness=0.2, layers=3)
    assert (report.adapted, report.layers) == (True, 2)
    assert_sound(mesh)
    outer = face_points(mesh, "wall_outer")
    assert len(outer) == len(face_points(mesh, "interface"))
    assert np.hypot(*outer.T[:2]).mean() == pytest.approx(RADIUS + 0.2, rel=0.02)


@pytest.mark.parametrize("options", [{"size": 0.8}, {"resolution": 3}])
def test_stated_sizes_win(tube, coarse, options):
    assert not adapted(tube, flow_on(coarse, eddy), **options)[1].adapted


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_flow_that_says_nothing_gives_the_unadapted_mesh(tube, coarse, value):
    computed = flow_on(coarse, lambda x, y, z: np.full_like(z, value))
    assert not adapted(tube, computed, refinement=0.4)[1].adapted


def test_a_failure_gives_the_unadapted_mesh(tube, coarse, monkeypatch):
    def fail(*_):
        raise InputError("gmsh could not fill the surface")

    monkeypatch.setattr(core, "_set_background", fail)
    mesh, report = adapted(tube, flow_on(coarse, eddy), refinement=0.4)
    assert not report.adapted and report.layers > 0
    assert_sound(mesh)


def test_a_quiet_aneurysm_keeps_its_cells(tmp_path):
    z = np.linspace(0, 40, 81)
    radius = RADIUS + 2 * np.cos(np.pi / 2 * np.clip((z - 20) / 6, -1, 1)) ** 2
    path = save(tmp_path / "a.stl", *revolved(np.column_stack([radius, z])))
    vessel = read_vessel(path, Options("mm", inlets=[(0, 0, 0)]))
    mesh = filled(vessel, Options("mm", resolution=2.5, layers=0))[0]
    wall = np.vstack([face_points(mesh, "wall"), face_points(mesh, "sac_1")])
    shear = np.where(abs(wall[:, 2] - 20) < 6, 0.01, 1.0)
    speed = np.maximum(poiseuille(*mesh.points.T), 0)
    computed = ComputedFlow(
        mesh.points, mesh.cells, np.outer(speed, (0, 0, 1))[None], wall, shear, shear
    )
    finer, report = adapted(vessel, computed, refinement=0.6)
    assert report.adapted
    corners = finer.points[finer.facets[finer.facet_tags == finer.faces["sac_1"]]]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    # Its radius is 4, and the rest of the wall may have as few as 3 edges per radius.
    assert edges.mean() < 4 / (0.6 * 5)
