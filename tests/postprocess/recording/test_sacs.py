"""The indices of sacs and regions, against integrals of given fields over an exact cylinder."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import qmc

from fsi_forms import InputError
from postprocess import open_results
from postprocess.analysis.tracing import Flow
from postprocess.files.checkpoints import _checksum
from postprocess.report.sacs import regions_part, sacs_part

SCRIPT = Path(__file__).with_name("sac_fields.py")
spec = importlib.util.spec_from_file_location("sac_fields", SCRIPT)
given = importlib.util.module_from_spec(spec)
spec.loader.exec_module(given)

R = given.RADIUS
a, b, c = qmc.Sobol(3, seed=0).random_base2(17).T
WALL = np.array([R * np.cos(2 * np.pi * b), R * np.sin(2 * np.pi * b), given.LENGTH * c])
LUMEN = WALL * [np.sqrt(a), np.sqrt(a), 1 + 0 * a]
angle, z = qmc.Sobol(2, seed=0).random_base2(20).T * [[2 * np.pi], [given.LENGTH]]
FINE_WALL = np.array([R * np.cos(angle), R * np.sin(angle), z])
MEAN_SQUARE_OF_PULSE = 1 + 0.8**2 / 2


def within(sac, x):
    return np.all([(x.T - neck.centre) @ neck.normal > 0 for neck in sac.necks], axis=0)


def in_parent(sac, x):
    """Whether points are within 0.6 of a neck, which is an ellipse, and in no sac."""
    near = np.zeros(x.shape[1], bool)
    for neck in sac.necks:
        heights = (x.T - neck.centre) @ neck.normal
        feet = x.T - np.outer(heights, neck.normal)
        distances = np.abs(heights)
        past = (np.hypot(*feet.T[:2]) > R) & (distances < 0.6)
        distances[past] = np.linalg.norm(x.T[past, None] - neck.outline, axis=2).min(axis=1)
        near |= distances < 0.6
    return near & ~np.any([within(each, x) for each in given.SACS.values()], axis=0)


def flow_means(inside):
    x, y, _ = LUMEN[:, inside]
    squares = (given.velocity(LUMEN[:, inside]) ** 2).sum(axis=0)
    return {
        "speed": np.sqrt(squares).mean(),
        "kinetic_energy": MEAN_SQUARE_OF_PULSE * 1.06 * squares.mean() / 2,
        "dissipation": MEAN_SQUARE_OF_PULSE * 0.04 * ((6 - y) ** 2 + x**2).mean(),
    }


def through_necks(sac, stretch=0.0, drift=0.0):
    """The mean inflow over a cycle, and the mean share of the area that it takes."""
    flows = []
    sizes = []
    for neck in sac.necks:
        x = LUMEN.copy()
        x[2] = neck.centre[2] - x[0] * neck.normal[0] / neck.normal[2]
        area = neck.area * np.array(neck.normal) * [1, 1 + stretch, 1 + stretch]
        pulses = given.pulse(np.arange(given.STEPS) / given.STEPS)
        flows.append(np.outer(pulses, area @ given.velocity(x)) - drift * area[2])
        sizes.append(np.linalg.norm(area))
    inflow = sum(flow.clip(min=0).mean() for flow in flows)
    return inflow, np.average([(flow > 0).mean() for flow in flows], weights=sizes)


def exact_indices(sac):
    dome = given.shear(FINE_WALL[:, within(sac, FINE_WALL)])
    parent = given.shear(WALL[:, in_parent(sac, WALL)])
    is_high = dome > parent.mean() + parent.std()
    inflow, inflow_area = through_necks(sac)
    inside = flow_means(within(sac, LUMEN))
    around = flow_means(in_parent(sac, LUMEN))
    return inside | {
        "area": within(sac, WALL).mean() * 2 * np.pi * R * given.LENGTH,
        "tawss": dome.mean(),
        "parent_tawss": parent.mean(),
        "tawss_ratio": dome.mean() / parent.mean(),
        "low_shear_area": (dome < parent.mean() / 10).mean(),
        "neck_inflow": inflow,
        "inflow_area": inflow_area,
        "parent_flow": np.pi * R**2,
        "inflow_concentration": inflow / (np.pi * R**2) / inflow_area,
        "kinetic_energy_ratio": inside["kinetic_energy"] / around["kinetic_energy"],
        "dissipation_ratio": inside["dissipation"] / around["dissipation"],
    }, (is_high.mean(), dome[is_high].sum() / dome.sum())


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sacs")
    given.record(folder)
    return folder


@pytest.mark.parametrize("name", given.SACS)
def test_indices_of_given_fields(recorded, name):
    found = pd.read_csv(recorded / "sacs.csv", index_col="name").loc[name]
    exact, (high_area, high_force) = exact_indices(given.SACS[name])
    exact["high_shear_area"] = high_area
    exact["shear_concentration"] = high_force / high_area if high_area else 0
    assert found[list(exact)].to_dict() == pytest.approx(exact, rel=0.02)


def test_means_of_marked_regions(recorded):
    results = open_results(recorded)
    centre, radius = given.BALL
    on_wall = np.linalg.norm(WALL.T - centre, axis=1) < radius
    inside = np.linalg.norm(LUMEN.T - centre, axis=1) < radius
    exact = flow_means(inside) | {"tawss": given.shear(WALL[:, on_wall]).mean()}
    exact["volume"] = inside.mean() * np.pi * R**2 * given.LENGTH
    found = pd.read_csv(recorded / "regions.csv", index_col="name")
    assert found.loc["ball", list(exact)].to_dict() == pytest.approx(exact, rel=0.02)
    assert found.loc["all", "tawss"] == pytest.approx(given.shear(WALL).mean(), rel=0.02)
    afterwards = results.wall_means(radius - np.linalg.norm(results.wall.points - centre, axis=1))
    assert afterwards["tawss"] == pytest.approx(exact["tawss"], rel=0.02)
    with pytest.raises(InputError, match="a value for each of the wall's"):
        results.wall_means([True])


def test_the_report_names_every_index(recorded):
    results = open_results(recorded)
    page = "".join([*sacs_part(results), *regions_part(results)])
    for title in ("sac_2", "Low-shear area (%)", "Inflow concentration", "ECAP", "ball"):
        assert title in page


def test_pathlines_follow_the_flow_into_the_next_cycle(recorded):
    seeds = np.array([[0.05, 0.0, 0.3], [0.0, 0.1, 0.5], [0.4, 0.0, 3.0], [0.0, 0.0, 9.0]])
    times = np.arange(2 * given.STEPS) / given.STEPS

    def velocity(time, x):
        return np.interp(time, times, given.pulse(times)) * given.velocity(x)

    results = open_results(recorded)
    lines = results.pathlines(seeds, start=0.7, duration=0.9)
    assert lines.n_lines == 3
    for number in (0, 1):
        exact = solve_ivp(velocity, (0.7, 1.6), seeds[number], rtol=1e-8).y[:, -1]
        assert lines.points[lines["seed"] == number][-1] == pytest.approx(exact, abs=0.005)
    flow = Flow(results)
    assert flow.exits(flow.seeds(seeds, 0.7), 0.9) == [None, None, "outlet", None]
    assert results.pathlines(count=20, duration=1 / 3).n_lines > 15
    with pytest.raises(InputError, match="none of them lies in the lumen"):
        results.pathlines(seeds[3:])


def test_a_vortex_surface_lies_at_its_level(recorded):
    """The Q-criterion is z² + 6 y, times the square of the pulse, whose peak is 1.8."""
    surface = open_results(recorded).vortices(2, level=5 * 1.8**2)
    x, y, z = surface.points.T
    distances = np.abs(z**2 + 6 * y - 5) / np.hypot(2 * z, 6)
    half_a_cell = 0.04
    assert distances[np.hypot(x, y) < 0.4].max() < half_a_cell


def test_ranks_agree(recorded, mpirun, tmp_path):
    mpirun(2, SCRIPT, tmp_path)
    for name in ("sacs.csv", "regions.csv"):
        tables = (pd.read_csv(folder / name) for folder in (recorded, tmp_path))
        pd.testing.assert_frame_equal(*tables, rtol=1e-3, atol=1e-6, check_dtype=False)


def test_a_neck_moves_with_its_mesh_and_particles_do_not(tmp_path):
    given.record(tmp_path, stretch=0.5, drift=0.6)
    results = open_results(tmp_path)
    inflow, inflow_area = through_necks(given.SACS["sac_1"], stretch=0.5, drift=0.6)
    found = results.sacs.loc["sac_1"]
    assert [found.neck_inflow, found.inflow_area] == pytest.approx([inflow, inflow_area], rel=0.02)
    volume = 1.5 * np.pi * R**2 * (given.LENGTH - 2.93)
    assert results.regional_history["sac_1.volume"].iloc[-1] == pytest.approx(volume, rel=0.02)

    times = np.arange(given.STEPS + 1) / given.STEPS

    def velocity(time, x):
        at_rest = x[0] / 1.5, x[1], x[2] - 0.6 * time
        return np.interp(time, times, given.pulse(times)) * given.velocity(at_rest)

    seed = [0.1, 0.1, 0.8]
    exact = solve_ivp(velocity, (0.2, 0.9), seed, rtol=1e-8).y[:, -1]
    lines = results.pathlines([seed, [0, 0, 0.05]], start=0.2, duration=0.7)
    assert lines.n_lines == 1
    assert lines.points[-1] == pytest.approx(exact, abs=0.005)


END = {"sac_1": given.sac("sac_1", "saccular", 1.6, 1.0, given.neck(1.3, given.TILT))}


@pytest.mark.parametrize("kind", ["rigid", "compliant"])
def test_a_resumed_run_has_the_indices_of_an_unbroken_one(vessel, tmp_path, kind):
    model = vessel.model(kind)
    whole = open_results(vessel.run(model, tmp_path / "whole", 8, sacs=END))
    vessel.run(model, tmp_path / "broken", 5, sacs=END)
    broken = open_results(vessel.run(model, tmp_path / "broken", 8, sacs=END, resume=True))
    assert whole.sacs.loc["sac_1", ["neck_inflow", "transverse_shear"]].gt(0).all()
    pd.testing.assert_frame_equal(broken.sacs, whole.sacs, rtol=1e-5, atol=1e-8)


def test_a_checkpoint_without_the_sums_gives_no_mean_over_part_of_a_cycle(vessel, tmp_path):
    model = vessel.model("rigid")
    whole = open_results(vessel.run(model, tmp_path / "whole", 8, sacs=END))
    folder = vessel.run(model, tmp_path / "older", 2)
    (manifest,) = folder.glob("checkpoints/*/manifest.json")
    content = json.loads(manifest.read_text())
    del content["scalars"]["patterns"]
    manifest.write_text(json.dumps(content | {"checksum": _checksum(content["scalars"])}))

    results = open_results(vessel.run(model, folder, 4, sacs=END, resume=True))
    assert "transverse_shear" not in results.wall.point_data
    assert results.sacs.loc["sac_1", "tawss"] > 0
    assert results.sacs.loc["sac_1", ["neck_inflow", "transverse_shear"]].isna().all()
    assert "indices of the flow are missing" in "".join(sacs_part(results))
    results = open_results(vessel.run(model, folder, 8, sacs=END, resume=True))
    pd.testing.assert_frame_equal(results.sacs, whole.sacs, rtol=1e-5, atol=1e-8)
