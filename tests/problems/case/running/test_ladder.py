"""The run of a surface: the levels that it climbs, and the errors that it states."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from fsi_forms import InputError
from postprocess import open_results
from postprocess.analysis import settling
from postprocess.analysis.accuracy import Level
from problems.case import Run, check_case, load_case, run_case
from problems.case.building import flow_scales
from problems.case.running import calibration, progress
from problems.harness.ducts import DENSITY, Pulsation, duct_case, write_pipe

RADIUS = 0.2
LENGTH = 0.8
FLOW = Pulsation(RADIUS, 3, 20, 15)
MMHG = 1333.22
TUNED = {"type": "windkessel", "systolic_pressure": "120 mmHg", "diastolic_pressure": "80 mmHg"}
SPEED = 700.0
ELASTIC = {"pulse_wave_velocity": SPEED, "density": 1.1, "prestress": "80 mmHg"}
WALLS = {
    "rigid": {},
    "membrane": {"boundaries.wall": {"type": "membrane", "thickness_ratio": 0.1, **ELASTIC}},
    "solid": {
        "mesh.wall_ratio": 0.1,
        "solid": {"region": "solid", "poisson_ratio": 0.49, "law": "linear", **ELASTIC},
        "boundaries.wall": None,
        "boundaries.wall_*": {"type": "held-end"},
        "boundaries.wall_outer": {"type": "support", "stiffness": 1e4},
    },
}


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    """Womersley's flow in a short pipe, which is given as a surface and meshed coarsely."""
    folder = tmp_path_factory.mktemp("pipe")
    write_pipe(folder / "pipe.stl", RADIUS, LENGTH)
    FLOW.write_inflow(folder / "inflow.csv")
    mesh = {"path": str(folder / "pipe.stl"), "resolution": 8, "layers": 6, "refinement": 0.5}
    return duct_case(mesh, str(folder / "inflow.csv"), {}) | {"output": {"report": False}}


@pytest.fixture(scope="module")
def whole(document, tmp_path_factory):
    return open_results(run_case(load_case(document), tmp_path_factory.mktemp("whole"), quiet=True))


def test_a_check_foresees_the_size_of_an_adapted_mesh(document, tmp_path, capsys):
    settings = {"mesh.resolution": None, "mesh.layers": None, "mesh.refinement": 0.8}
    case = load_case(document, settings | {"time.scheme": "steady", "boundaries.inlet.flow": 8.0})
    check_case(case)
    foreseen = re.search(r"about ([\d,]+) cells", capsys.readouterr().out)[1]
    cells = open_results(run_case(case, tmp_path, quiet=True)).summary["cells"]
    assert 0.5 < int(foreseen.replace(",", "")) / cells < 2


def assert_covered(results, shear):
    accuracy = results.summary["accuracy"]
    exact = np.abs(shear).mean()
    for name in ("mean_tawss", "tawss_95"):
        assert abs(accuracy[name]["value"] / exact - 1) < accuracy[name]["error"] < 0.5
    drop = accuracy["pressure_drop"]
    true = abs(drop["value"] - 2 * LENGTH * np.mean(shear) / RADIUS) / max(drop["value"], MMHG / 2)
    assert true < drop["error"] < 0.2


def stop_in(monkeypatch, label, number):
    """Make the run fail in the third step of the stretch with this label and number."""
    seen = []
    show = progress.Progress.__call__

    def failing(self, simulation, report):
        show(self, simulation, report)
        if self._label == label and self._done == self._first + 3:
            seen.append(self)
            if len(seen) == number:
                raise KeyboardInterrupt

    monkeypatch.setattr(progress.Progress, "__call__", failing)


def test_a_heartbeat_takes_one_cycle_and_states_errors_that_cover_the_true_ones(whole):
    summary = whole.summary
    assert (summary["state"], summary["cycles"]) == ("periodic", 1)
    assert summary["window"] == pytest.approx([0, FLOW.period])
    assert not any("one cycle" in warning for warning in summary["warnings"])
    assert_covered(whole, FLOW.shear(FLOW.cycle()))
    # The very first steps are on the cycle already.
    history = whole.history
    drop = history["inlet.pressure"] - history["outlet_1.pressure"]
    exact = LENGTH * FLOW.gradient(history["time"].to_numpy())
    assert abs(drop - exact).max() < 0.1 * exact.max()
    wall = whole.wall
    local = wall["area"] @ wall["tawss_error"] / (wall["area"] @ wall["tawss"])
    assert summary["accuracy"]["local_tawss"] == pytest.approx({"error": local})


def test_a_run_that_is_cut_short_has_one_mesh_and_no_error(document, tmp_path):
    case = load_case(document, {"time.end": FLOW.period / 10, "time.calibration_steps": 0})
    results = open_results(run_case(case, tmp_path, quiet=True))
    assert "accuracy" not in results.summary
    assert "tawss_error" not in results.wall.point_data
    assert not list(tmp_path.glob("coarse_*"))


def test_a_ladder_is_kept_from_a_careless_run_and_resumes(document, whole, tmp_path, monkeypatch):
    case = load_case(document)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_in(patch, "step", 2)
        run_case(case, tmp_path, quiet=True)
    written = (tmp_path / "coarse_1/history.csv").stat().st_mtime_ns
    with pytest.raises(InputError, match="holds an earlier run"):
        run_case(case, tmp_path)
    with pytest.raises(InputError, match="viscosity was"):
        run_case(load_case(document, {"fluid.viscosity": 0.05}), tmp_path, resume=True, quiet=True)
    resumed = open_results(run_case(case, tmp_path, resume=True, quiet=True)).summary
    assert (tmp_path / "coarse_1/history.csv").stat().st_mtime_ns == written
    for name, quantity in whole.summary["accuracy"].items():
        assert resumed["accuracy"][name] == pytest.approx(quantity, rel=0.05)


def test_a_finished_run_goes_on_even_without_its_coarse_levels(document, whole, tmp_path):
    folder = shutil.copytree(whole.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("coa*"))
    case = load_case(document, {"time.cycles": 1.1})
    summary = open_results(run_case(case, folder, resume=True, quiet=True)).summary
    assert summary["steps"] == round(1.1 * whole.summary["steps"])
    assert summary["state"] == "periodic" and "accuracy" not in summary


@pytest.mark.slow
def test_a_failed_replacement_keeps_the_results_and_their_levels(
    document, whole, tmp_path, monkeypatch
):
    folder = shutil.copytree(whole.folder, tmp_path / "copy")
    before = {path: path.read_bytes() for path in folder.rglob("*.*") if path.is_file()}
    faster = load_case(document, {"boundaries.inlet.mean_flow": 4.0, "time.cycles": 2})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_in(patch, "lead-in, step", 2)
        run_case(faster, folder, overwrite=True, quiet=True)
    assert all(path.read_bytes() == content for path, content in before.items())
    summary = open_results(run_case(faster, folder, overwrite=True, quiet=True)).summary
    assert summary["cycles"] == 2 and summary["accuracy"]["mean_tawss"]["error"] < 0.2
    below = open_results(folder / "coarse_2").summary
    assert below["faces"]["inlet"]["mean_flow"] == pytest.approx(4.0, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("wall", WALLS)
def test_every_wall_is_resumed_in_each_level_on_other_ranks(
    document, tmp_path, monkeypatch, mpirun, wall
):
    settings = WALLS[wall] | {"boundaries.outlet*": TUNED}
    case = load_case(document, settings)
    folder = tmp_path / "run"
    for number in (1, 2, 2):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            stop_in(patch, "step", number)
            run_case(case, folder, resume=True, quiet=True)
    assert open_results(folder).summary["steps"] == 3
    shutil.copytree(folder / "coarse_1", tmp_path / "early/coarse_1")
    (tmp_path / "case.json").write_text(json.dumps(case._document))
    program = (
        "import json, sys; from problems.case import load_case, run_case; "
        "case = load_case(json.load(open(sys.argv[1]))); "
        "[run_case(case, folder, resume=True) for folder in sys.argv[2:]]"
    )
    mpirun(2, "-c", program, tmp_path / "case.json", folder, tmp_path / "early")
    for results in map(open_results, (folder, tmp_path / "early")):
        summary = results.summary
        assert (summary["state"], summary["cycles"]) == ("periodic", 1)
        inlet = summary["faces"]["inlet"]
        extremes = np.array([inlet["systolic_pressure"], inlet["diastolic_pressure"]])
        assert extremes / MMHG == pytest.approx([120, 80], abs=2)
        # The wall widens by a few per cent, which lowers the shear by three times that.
        rigid = np.abs(FLOW.shear(FLOW.cycle())).mean()
        assert summary["accuracy"]["mean_tawss"]["value"] == pytest.approx(rigid, rel=0.12)
        if wall != "rigid":
            growth = np.ptp(results.history["volume"]) / results.history["volume"].min()
            assert growth == pytest.approx(np.ptp(extremes) / (DENSITY * SPEED**2), rel=0.25)


@pytest.mark.parametrize(
    "time",
    [{"scheme": "steady"}, pytest.param({}, marks=pytest.mark.slow)],
    ids=["steady", "settled"],
)
@pytest.mark.parametrize(
    "wall", ["rigid", *(pytest.param(name, marks=pytest.mark.slow) for name in list(WALLS)[1:])]
)
def test_a_constant_flow_states_its_errors_too(document, tmp_path, wall, time):
    steady = Pulsation(RADIUS, 1, 20, 0)
    settings = {"boundaries.inlet.flow": 20 * steady.area, "time": time}
    resistance = 80 * MMHG / (20 * steady.area)
    settings["boundaries.outlet*"] = {"type": "resistance", "resistance": resistance}
    results = open_results(run_case(load_case(document, WALLS[wall] | settings), tmp_path))
    assert results.summary["state"] == "settled"
    shear = steady.shear(steady.cycle())
    assert_covered(results, shear)
    friction = 2 * LENGTH * np.mean(shear) / RADIUS
    assert Level.read(results.folder).friction_drop == pytest.approx(friction, rel=0.1)


@pytest.mark.slow
def test_badly_tuned_outlets_are_mended_between_the_levels(document, tmp_path, monkeypatch):
    calibrated = calibration.calibrated

    def badly(*arguments):
        lumped, beat = calibrated(*arguments)
        outlet = lumped.conditions["outlet_1"]
        wrong = replace(outlet, distal_resistance=1.2 * outlet.distal_resistance)
        return lumped.with_conditions(lumped.conditions | {"outlet_1": wrong}), beat

    monkeypatch.setattr(calibration, "calibrated", badly)
    run_case(load_case(document, {"boundaries.outlet*": TUNED}), tmp_path, quiet=True)
    first, second, last = (open_results(tmp_path / f).summary for f in ("coarse_1", "coarse_2", ""))
    assert first["faces"]["inlet"]["systolic_pressure"] / MMHG > 130
    for summary in (second, last):
        inlet = summary["faces"]["inlet"]
        extremes = np.array([inlet["systolic_pressure"], inlet["diastolic_pressure"]])
        assert extremes / MMHG == pytest.approx([120, 80], abs=1)
        assert (summary["state"], summary["cycles"]) == ("periodic", 1)
    assert [path.parent.name for path in tmp_path.rglob("calibration_*")] == ["coarse_1"]


@pytest.mark.slow
def test_a_repeat_with_other_data_keeps_the_mesh_and_states_its_error(document, tmp_path):
    constant = {"boundaries.inlet.flow": 20 * FLOW.area, "boundaries.outlet*": TUNED}
    with Run(load_case(document, constant), tmp_path / "first", quiet=True) as run:
        first = run.report()
    pulsing = {"boundaries.inlet.flow": document["boundaries"]["inlet"]["flow"]}
    second = run.again(pulsing, tmp_path / "second").report()
    assert second.summary["cells"] == first.summary["cells"]
    assert second.summary["faces"]["inlet"]["systolic_pressure"] / MMHG == pytest.approx(120, abs=2)
    assert_covered(second, FLOW.shear(FLOW.cycle()))


@pytest.mark.slow
def test_a_flow_that_is_taken_for_unstable_gets_a_shorter_step_and_a_mean_over_cycles(
    document, whole, tmp_path, monkeypatch
):
    def allowed_step(step, *_):
        return step / 5 if step == pytest.approx(whole.summary["step"]) else np.inf

    monkeypatch.setattr(flow_scales, "allowed_step", allowed_step)
    monkeypatch.setattr(settling, "fluctuates", lambda resolution: True)
    results = open_results(run_case(load_case(document), tmp_path, quiet=True))
    summary = results.summary
    assert summary["step"] == pytest.approx(FLOW.period / 125)
    assert open_results(tmp_path / "calibration_1").summary["steps"] == 50
    assert (summary["state"], summary["averaged_cycles"]) == ("periodic", 2)
    assert summary["window"] == pytest.approx([0, 2 * FLOW.period])
    mean = results.history["wall_shear_mean"].mean()
    assert summary["accuracy"]["mean_tawss"]["value"] == pytest.approx(mean, rel=1e-6)
    assert_covered(results, FLOW.shear(FLOW.cycle()))


@pytest.mark.slow
def test_blood_begins_to_age_at_time_0_and_not_in_the_lead_in(document, tmp_path):
    settings = {"transport.age": {"type": "residence-time"}, "time.cycles": 1}
    results = open_results(run_case(load_case(document, settings), tmp_path, quiet=True))
    first = results.history.iloc[0]
    replaced = first["inlet.flow"] * first["time"] / first["volume"]
    assert 1 - replaced < first["age.amount"] / first["volume"] / first["time"] < 1
    assert "accuracy" in results.summary
