"""What a run does with the keys that its case leaves out, and how it checks its own answer."""

import json
from dataclasses import replace

import numpy as np
import pytest
import ufl

import fsi_forms as ff
from fsi_forms.errors import UntrustedResult
from meshing.geometries import tube
from postprocess import Recorder, export, open_results
from problems.case import Run, converge_case, load_case, run_case
from problems.case.cli import main
from problems.case.running import calibration
from tests.fsi_forms.vessels import rectangle

MMHG = 1333.22387415
GIVEN = {
    "type": "windkessel",
    "proximal_resistance": 1000,
    "capacitance": 1e-4,
    "distal_resistance": 15000,
}
TUNED = {"type": "windkessel", "systolic_pressure": "120 mmHg", "diastolic_pressure": "80 mmHg"}


@pytest.fixture
def case(inputs, tmp_path):
    """Makes the pipe's case with no ``[time]`` table, and a sine of 8 ± 6 mL/s as its inflow."""
    times = np.linspace(0, 0.8, 21)
    rows = np.column_stack([times, 8 + 6 * np.sin(2 * np.pi * times / 0.8)])
    np.savetxt(tmp_path / "sine.csv", rows, "%.6f", ",", header="time (s),flow (mL/s)")
    base = {"time": None, "boundaries.inlet.flow": str(tmp_path / "sine.csv")}
    return lambda settings, name="pipe": load_case(inputs / f"{name}.toml", base | settings)


@pytest.fixture
def run(case, tmp_path):
    def run(settings, name="pipe", **keywords):
        folder = run_case(case(settings, name), tmp_path / "results", quiet=True, **keywords)
        return open_results(folder)

    return run


def extremes(summary, face="inlet"):
    found = summary["faces"][face]
    return found["systolic_pressure"] / MMHG, found["diastolic_pressure"] / MMHG


def test_given_windkessels_start_on_their_cycle_and_the_run_ends_by_itself(run):
    summary = run({"boundaries.outlet*": GIVEN, "time.step": 0.04}).summary
    swing = 6 * abs(1000 + 15000 / (1 + 1.5j * 2 * np.pi / 0.8))
    exact = (8 * 16000 + swing) / MMHG, (8 * 16000 - swing) / MMHG
    assert extremes(summary, "outlet") == pytest.approx(exact, abs=0.4)
    assert (summary["cycles"], summary["state"]) == (2, "periodic")
    assert summary["case"]["time"]["initial"] == "periodic"


def test_a_slow_approach_from_rest_is_not_taken_for_the_cycle(run):
    # The time constant is five cycles, so two cycles agree to 1% while 5% is still missing.
    outlet = GIVEN | {"capacitance": 4 / 15000}
    summary = run({"boundaries.outlet*": outlet, "time.step": 0.1, "time.initial": "rest"}).summary
    assert summary["faces"]["outlet"]["mean_pressure"] == pytest.approx(8 * 16000, rel=0.012)


def test_a_run_that_its_user_cut_short_is_completed_and_says_so_even_if_quiet(run):
    settings = {"boundaries.outlet*": TUNED, "time.calibration_steps": 10, "time.initial": "rest"}
    with pytest.warns(ff.ModelWarning) as caught:
        summary = run(settings | {"time.step": 0.04, "time.end": 0.2}).summary
    assert summary["status"] == "completed"
    assert any("ended before it was known to be periodic" in str(each.message) for each in caught)


def test_a_resistance_is_not_asked_for_a_pulse_pressure(run):
    with pytest.raises(ff.InputError, match=r"outlet\*: under a pulsatile flow.*windkessel"):
        run({"boundaries.outlet*": TUNED | {"type": "resistance"}})


@pytest.mark.parametrize("time", [{}, {"end": 0.04}, {"initial": "rest", "step": 0.1, "end": 12}])
def test_the_means_of_constant_data_are_those_of_the_settled_flow(run, time):
    settings = {"boundaries.inlet.flow": 2, "boundaries.outlet*": GIVEN}
    settings |= {"discretisation.time_scale": 0.01}
    results = run(settings | {"time": time})
    found = results.summary
    tawss = np.array(results.wall["tawss"])
    assert found["faces"]["outlet"]["mean_pressure"] == pytest.approx(2 * 16000, rel=0.005)
    assert found["state"] == "settled"
    steady = run(settings | {"time": {"scheme": "steady"}}, overwrite=True)
    assert tawss == pytest.approx(steady.wall["tawss"], rel=0.01)


def test_the_settled_window_survives_a_resume(run, tmp_path):
    driven = {"boundaries.inlet": {"type": "pressure", "pressure": 20}, "solver.tolerance": 1e-8}
    driven |= {"boundaries.outlet*": {"type": "pressure"}, "time.initial": "rest", "time.step": 0.2}
    whole = run(driven | {"time.end": 9})
    tawss = np.array(whole.wall["tawss"])
    start = whole.summary["window"][0]
    late = whole.history.query(f"time > {start + 0.1}")["wall_shear_mean"].mean()
    assert start > 2 and whole.summary["wall"]["tawss"]["mean"] == pytest.approx(late, rel=1e-6)
    run(driven | {"time.end": 5.4}, overwrite=True)
    resumed = run(driven | {"time.end": 9}, resume=True)
    assert resumed.wall["tawss"] == pytest.approx(tawss, rel=1e-5)


def test_a_constant_flow_gets_the_mean_pressure_and_its_shares_despite_the_vessel(run):
    outlets = TUNED | {"flow_fractions": {"outlet_2": 0.8}}
    settings = {"boundaries.outlet*": outlets, "boundaries.inlet.flow": 3, "fluid.viscosity": 0.15}
    faces = run(settings | {"time.scheme": "steady"}, "fork").summary["faces"]
    assert faces["inlet"]["mean_pressure"] / faces["outlet_2"]["mean_pressure"] > 1.1
    assert faces["inlet"]["mean_pressure"] / MMHG == pytest.approx(280 / 3, abs=0.5)
    assert faces["outlet_2"]["flow_fraction"] == pytest.approx(0.8, abs=0.005)


def test_two_separate_vessels_each_get_the_pressures_also_on_three_ranks(case, tmp_path, mpirun):
    first = tube(0.5, 2.0, 0.25, axial_size=0.5)
    count = len(first.points)
    ends = {first.faces["inlet"]: 101, first.faces["outlet"]: 102}
    both = replace(
        first,
        points=np.vstack([first.points, 0.6 * first.points + [3, 0, 0]]),
        cells=np.vstack([first.cells, first.cells + count]),
        cell_tags=np.tile(first.cell_tags, 2),
        facets=np.vstack([first.facets, first.facets + count]),
        facet_tags=np.append(first.facet_tags, [ends.get(tag, tag) for tag in first.facet_tags]),
        faces=first.faces | {"inlet_2": 101, "outlet_2": 102},
    )
    both.write(tmp_path / "both.msh")
    settings = {"mesh.path": str(tmp_path / "both.msh"), "boundaries.outlet*": TUNED}
    settings |= {"boundaries.inlet_2": {"type": "inflow", "flow": "inflow.csv", "mean_flow": 1}}
    settings |= {"time": {"step": 0.025, "calibration_steps": 16}}
    (tmp_path / "case.json").write_text(json.dumps(case(settings).resolved()))
    code = "import json; from problems.case import load_case, run_case; "
    code += "run_case(load_case(json.load(open('case.json'))), 'out', quiet=True)"
    mpirun(3, "-c", code, cwd=tmp_path)
    summary = open_results(tmp_path / "out").summary
    for inlet in ("inlet", "inlet_2"):
        assert extremes(summary, inlet) == pytest.approx((120, 80), abs=2)


def test_a_missed_pressure_is_tuned_again_or_else_makes_the_run_untrusted(
    run, tmp_path, monkeypatch
):
    settings = {"boundaries.outlet*": TUNED, "time.step": 0.04, "time.calibration_steps": 10}
    calibrated = calibration.calibrated

    def spoilt(problem, *rest):
        target = replace(problem.target, systolic=140 * MMHG, diastolic=90 * MMHG)
        return calibrated(replace(problem, target=target), *rest)

    monkeypatch.setattr(calibration, "calibrated", spoilt)
    assert extremes(run(settings).summary) == pytest.approx((120, 80), abs=0.5)
    missed = sorted((tmp_path / "results").glob("calibration_*"))[-1]
    assert extremes(open_results(missed).summary) == pytest.approx((140, 90), abs=2)

    monkeypatch.setattr("problems.case.running.passes._MOST_CORRECTIONS", 0)
    with pytest.raises(UntrustedResult, match=r"systolic pressure at inlet is 1[34]\d.* not 120"):
        run(settings, overwrite=True)
    kept = open_results(tmp_path / "results")
    assert (kept.summary["status"], len(kept.history)) == ("untrusted", 40)
    assert not missed.exists()


def test_a_run_that_creates_volume_keeps_its_results_and_exits_1(inputs, tmp_path, monkeypatch):
    monkeypatch.setattr("postprocess.analysis.balances.VOLUME_LIMIT", -1)
    assert main(["run", str(inputs / "pipe.toml"), "-q", "-o", str(tmp_path)]) == 1
    assert "Volume is not conserved" in open_results(tmp_path).summary["message"]


def test_a_case_without_an_end_needs_data_that_repeat(run):
    with pytest.raises(ff.InputError, match=r"end or cycles is missing.*does not repeat"):
        run({"boundaries.inlet.periodic": False})


def test_a_prestressed_wall_at_rest_does_not_collapse(run, elastic):
    settings = elastic | {"boundaries.outlet*": GIVEN, "solid.prestress": "80 mmHg"}
    history = run(settings | {"time": {"initial": "rest", "step": 0.004, "end": 0.02}}).history
    assert np.array(history["outlet.pressure"]) / MMHG == pytest.approx(83, abs=5)
    assert (history["expansion"] > -1).all()


def test_a_run_takes_extra_terms_and_runs_again_without_meshing_or_tuning(
    case, tmp_path, monkeypatch
):
    def drag(fields):
        return 2000 * ufl.dot(fields.u, fields.v) * fields.dx

    settings = {"boundaries.outlet*": TUNED, "boundaries.inlet.flow": 4}
    with Run(case(settings), tmp_path / "first", quiet=True, extra_terms=[drag]) as first:
        simulation = first.start()
        # The plug takes over a tenth of the pressure, and the tuning has allowed for that.
        pressures = simulation.pressures()
        assert pressures["outlet"] < 0.9 * pressures["inlet"]
        assert pressures["inlet"] / MMHG == pytest.approx(280 / 3, abs=0.5)
        first.advance(until=0.02)
        assert simulation.time == pytest.approx(0.02)
        outlet = first.report().summary["faces"]["outlet"]["mean_pressure"]
    monkeypatch.setattr("problems.case.building.problem.distribute", None)
    monkeypatch.setattr(calibration, "tune_windkessels", None)
    second = first.again({"boundaries.inlet.flow": 6}, tmp_path / "second").report()
    faces = second.summary["faces"]
    assert faces["outlet"]["mean_pressure"] == pytest.approx(1.5 * outlet, rel=0.01)


SHORT = {"time": {"step": 0.02, "end": 0.04, "initial": "rest"}}


def test_overwriting_loses_nothing_to_bad_input_and_leaves_nothing_stale(run, tmp_path):
    pytest.importorskip("io4dolfinx")
    folder = run(SHORT).folder
    stale = export(folder)
    elsewhere = str(export(folder, tmp_path / "fields.h5"))
    (folder / "figure.pvsm").write_text("mine")
    weak = {"boundaries.outlet*": TUNED, "time.calibration_steps": 10, "fluid.viscosity": 400}
    for bad, cause in [
        ({"time.initial_fields": str(tmp_path / "sine.csv")}, "expected the suffix"),
        ({"time.initial_fields": str(stale)}, "would be lost"),
        ({"time.initial_fields": elsewhere, "time.initial_fields_time": 3}, "no fields at t = 3"),
        (weak, "vessel's own resistance"),
    ]:
        with pytest.raises(ff.InputError, match=cause):
            run(SHORT | bad, overwrite=True)
        assert len(open_results(folder).history) == 2 and stale.exists()
    run(SHORT | {"time.end": 0.02}, overwrite=True)
    assert (folder / "figure.pvsm").exists()
    assert not stale.exists() and not list(folder.glob("*.partial"))


def test_overwriting_a_study_keeps_the_user_s_files(case, tmp_path):
    study = {"folder": tmp_path / "study", "max_cells": 1000, "quiet": True}
    converge_case(case(SHORT), **study)
    mine = tmp_path / "study/level-1/figure.pvsm"
    mine.write_text("mine")
    with pytest.raises(ff.InputError, match="expected the suffix"):
        bad = {"time.initial_fields": str(tmp_path / "sine.csv")}
        converge_case(case(SHORT | bad), **study, overwrite=True)
    assert len(open_results(mine.parent).history) == 2
    converge_case(case(SHORT | {"time.end": 0.02}), **study, overwrite=True)
    assert mine.exists() and len(open_results(mine.parent).history) == 1


def test_a_run_is_not_resumed_from_another_start(run):
    run(SHORT)
    with pytest.raises(ff.InputError, match=r'time\.initial was "rest" and is now "steady"'):
        run(SHORT | {"time.initial": "steady"}, resume=True)


def test_a_script_is_resumed_only_with_functions_that_returned_the_same(tmp_path):
    def run(inflow, end, resume=True):
        faces = {"left": ff.Inflow(inflow), "right": ff.Resistance(10.0)}
        faces |= dict.fromkeys(("top", "bottom"), ff.NoSlip())
        model = ff.Model(rectangle(2, 1, (4, 4)), ff.Fluid(1.06, 0.04), faces)
        with (
            ff.Simulation(model, 0.01) as simulation,
            Recorder(simulation, tmp_path, resume=resume) as recorder,
        ):
            recorder.run(end)

    run(lambda t: 5.0, 0.02, resume=False)
    with pytest.raises(ff.InputError, match=r"boundaries\.left\.flow was 5 at t = 0\.01 .* 20"):
        run(lambda t: 20.0, 0.04)
    run(lambda t: 5.0 if t < 0.025 else 6.0, 0.04)
    assert list(open_results(tmp_path).history["left.flow"]) == pytest.approx([5, 5, 6, 6])
