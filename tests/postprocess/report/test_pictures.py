import shutil
from itertools import islice
from xml.etree import ElementTree

import numpy as np
import pytest

import fsi_forms as ff
from fsi_forms.display.content import Cycle
from postprocess import Recorder, curves, open_report, open_results, picture, write_report
from postprocess.analysis.particles import Drift, Particles
from postprocess.report.charts import time_chart
from postprocess.report.ranges import default_scale
from postprocess.report.raster import rasterise
from problems.case.cli import main


def painted(figure):
    return np.ptp(np.asarray(figure.axes[0].images[0].get_array(), int), axis=2) > 20


@pytest.mark.parametrize("seed", range(3))
def test_each_pixel_shows_the_nearest_triangle(seed):
    random = np.random.default_rng(seed)
    points = random.uniform(-5, 35, (24, 3))
    triangles = np.arange(24).reshape(8, 3)
    cover = rasterise(points, triangles, 30, 20)
    rows, columns = np.divmod(np.arange(600), 30)
    depths = np.full((8, 600), -np.inf)
    for depth, corners in zip(depths, points[triangles], strict=True):
        matrix = np.vstack([corners[:, :2].T, np.ones(3)])
        weights = np.linalg.solve(matrix, [columns, rows, np.ones(600)])
        inside = (weights >= 0).all(axis=0)
        depth[inside] = (corners[:, 2] @ weights)[inside]
    assert sorted(cover.pixels) == np.flatnonzero(np.isfinite(depths).any(axis=0)).tolist()
    assert cover.interpolate(points[:, 2]) == pytest.approx(depths.max(0)[cover.pixels], abs=1e-3)


def test_a_small_sac_with_a_seventh_of_the_shear_is_far_along_the_scale():
    random = np.random.default_rng(0)
    parent = 7 * random.lognormal(0, 0.4, 20_000)
    sac = random.lognormal(0, 0.4, 60)
    wall = np.concatenate([parent, sac, [400.0] * 20])
    scale = default_scale("tawss", "", [wall], [sac])
    low, high = scale.shares(np.array([1.0, 7.0]))
    assert high - low > 0.4
    rrt = default_scale("rrt", "", [1 / wall], [1 / sac])
    assert np.mean(1 / sac > rrt.high) <= 0.05


@pytest.mark.parametrize("name", ["tawss", "pressure", "velocity", "change"])
@pytest.mark.parametrize("log", [None, True])
@pytest.mark.parametrize("values", [[], [0, 0], [np.nan], [-3, -3], [5, 5], [0, 0, 0, 1e12]])
def test_any_values_have_a_scale(name, values, log):
    scale = default_scale(name, "", [np.array(values, float)], log=log)
    assert np.isfinite(scale.shares(np.array([1.0]))).all()
    assert scale.low < scale.high


def test_camera_size_and_range_are_as_asked(ten_steps):
    # The tube has the radius 0.5 and the length 2 along z. A picture has a margin of 3% of that.
    asked = {"size": (3, 2.75), "dpi": 50, "limits": (0.1, 10), "log": True, "colours": "turbo"}
    figure = picture(ten_steps["rigid"], "tawss", camera="x", up=(0, 0, 1), **asked)
    assert figure.get_size_inches().tolist() == [3, 2.75]
    assert figure.axes[1].get_xscale() == "log"
    assert figure.axes[1].get_xlim() == pytest.approx((0.1, 10))
    shown = painted(figure)
    assert shown.shape == (100, 150)
    assert shown.any(axis=1).sum() == pytest.approx(100 * 2 / 2.12, abs=2)
    assert shown.any(axis=0).sum() == pytest.approx(100 / 2.12, abs=3)
    disc = painted(
        picture(ten_steps["rigid"], "velocity", camera="-z", cut=True, zoom=0.5, **asked)
    )
    assert disc.sum() == pytest.approx(np.pi * (25 / 1.12) ** 2, rel=0.15)


def test_every_stored_quantity_can_be_drawn(ten_steps):
    results = open_results(ten_steps["compliant"])
    stored = {*results.wall.point_data, *results.frame().point_data, "pathlines"} - {"node"}
    assert {"q_criterion", "von_mises", "y_plus"} <= stored
    for name in stored:
        image = picture(results.folder, name, dpi=25).axes[0].images[0].get_array()
        assert np.mean(image < 250) > 0.2, name


@pytest.mark.parametrize(
    "wrong",
    [
        {"camera": "front"},
        {"camera": (0, 0, 0)},
        {"up": "x", "camera": "-x"},
        {"centre": "nowhere"},
        {"limits": (2, 1)},
        {"limits": (0, 1), "log": True},
        {"size": (1600, 900)},
        {"zoom": 0},
        {"colours": "mud"},
        {"cut": True},
    ],
)
def test_a_wrong_argument_is_named(ten_steps, wrong):
    with pytest.raises(ff.InputError, match=f"^{next(iter(wrong))}"):
        picture(ten_steps["rigid"], "tawss", **wrong)


def test_curves_are_saved_with_their_text_and_replace_nothing_unasked(finished, capsys):
    assert main(["report", str(finished), "--curves", "svg"]) == 0
    chart = finished / "curves" / "flow_at_the_open_faces.svg"
    assert "Flow (mL/s)" in "".join(ElementTree.parse(chart).getroot().itertext())
    chart.write_text("edited")
    assert main(["report", str(finished), "--curves", "svg"]) == 2
    assert "exists" in capsys.readouterr().err and chart.read_text() == "edited"


def test_a_steady_run_plots_no_rounding_and_says_how_it_was_made(vessel, tmp_path):
    faces = {"inlet": ff.Inflow(1.0), "outlet": ff.Windkessel(100, 1e-4, 1000), "wall": ff.NoSlip()}
    model = ff.Model(vessel.domain("rigid"), ff.Fluid(1.06, 0.04), faces)
    with (
        ff.Simulation(model, None) as simulation,
        Recorder(simulation, tmp_path, units="cgs") as recorder,
    ):
        recorder(simulation, simulation.solve_steady())
    page = write_report(tmp_path).read_text("utf-8")
    assert not curves(tmp_path)
    assert "Oscillatory shear index" not in page
    assert not any(f"e-{power}<" in page for power in range(10, 20))
    methods = page.rpartition("<h2>Methods</h2>")[2]
    facts = "1060 kg/m³", "4 mPa s", "a flow of 1.00 mL/s", f"{model.cells} tetrahedra", "steady"
    assert all(fact in methods for fact in (*facts, "Windkessel", "was not estimated", "zenodo"))


def test_a_constant_curve_is_flat(ten_steps):
    level = 1e5 * (1 + 1e-13 * np.random.default_rng(0).normal(size=10))
    chart = time_chart(open_results(ten_steps["rigid"]), "pressure", {"": level})
    assert np.ptp(chart.axes[0].get_ylim()) > 0.1


def test_results_and_their_folder_display_themselves(ten_steps, tmp_path):
    folder = shutil.copytree(ten_steps["rigid"], tmp_path / "run")
    assert "Mean flow at inlet" in open_results(folder)._repr_html_()
    with pytest.raises(ff.InputError, match="has no report"):
        open_report(folder)
    write_report(folder)
    assert "<h2>Methods</h2>" in open_report(folder)._repr_html_()
    assert not hasattr(open_report(folder) / "fields", "_repr_html_")
    assert picture(folder, "osi")._repr_png_()[0].startswith(b"\x89PNG")


@pytest.mark.parametrize("sway", [0.0, 0.2])
def test_played_particles_circle_with_a_pulsing_vortex_however_the_mesh_moves(sway):
    from scipy.spatial import Delaunay

    points = np.random.default_rng(0).uniform(-1, 1, (1500, 2))
    times = np.arange(1, 33) / 32
    displacements = sway * np.sin(2 * np.pi * times)[:, None, None] * points
    rates = 3 + 2 * np.cos(2 * np.pi * times)
    velocities = rates[:, None, None] * (points + displacements) @ [[0, 1], [-1, 0]]
    cells = Delaunay(points).simplices
    drift = Drift(points, cells, Cycle(0, 1, times), velocities, displacements if sway else None)
    paths = Particles.along_paths(islice(drift.followed(drift.scattered(60), 0.8), 48))
    # Each particle keeps its radius, and turns by the integral of the rate.
    turned = 3 * paths.time + np.sin(2 * np.pi * paths.time) / np.pi
    origins = paths.point @ [1, 1j] * np.exp(-1j * turned)
    is_first = ~np.isin(np.arange(len(origins)), paths.segments()[:, 1])
    assert len(origins) > 60 * 20
    assert np.abs(origins - origins[is_first][np.cumsum(is_first) - 1]).max() < 0.02
