"""Comparisons that run: what a variant keeps, the table, the report, failures and resuming."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest

from fsi_forms import InputError, SolveError
from meshing import read_mesh
from postprocess import open_results
from postprocess.analysis.comparison import Measure, exceeds_errors
from postprocess.report import comparison as page
from problems.case import Run, compare_cases, load_case
from problems.case.cli import main
from problems.harness.ducts import write_pipe

MMHG = 1333.22387415
TUNED = {"type": "windkessel", "systolic_pressure": "120 mmHg", "diastolic_pressure": "80 mmHg"}
STEADY = {"boundaries.inlet.flow": 1.0, "time": {"scheme": "steady"}}
ODD = "=<b>1&2"


def table_of(folder):
    return pd.read_csv(folder / "comparison.csv", index_col="name")


def outlets_of(folder):
    stored = open_results(folder).summary["notes"]["outlets"]
    return {face: (x["proximal_resistance"], x["distal_resistance"]) for face, x in stored.items()}


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "pictures_part", lambda _: [])
    monkeypatch.setattr(page, "figures", lambda _: "")


@pytest.fixture(scope="module")
def patient(inputs, tmp_path_factory):
    """A steady fork with tuned outlets, and a copy of its mesh whose outlets swap their names."""
    folder = tmp_path_factory.mktemp("patient")
    mesh = read_mesh(inputs / "fork.msh")
    swap = {"outlet_1": "outlet_2", "outlet_2": "outlet_1"}
    faces = {swap.get(name, name): tag for name, tag in mesh.faces.items()}
    dataclasses.replace(mesh, faces=faces).write(folder / "swapped.msh")
    variants = {
        ODD: {"boundaries.inlet.flow": 2.0},
        "swapped": {"mesh.path": str(folder / "swapped.msh")},
        "exercise": {"exercise": {"flow_factor": 2, "heart_rate": "120 /min"}},
    }
    settings = STEADY | {"boundaries.outlet*": TUNED, "variants": variants}
    case = load_case(inputs / "fork.toml", settings)
    return settings, compare_cases(case, folder / "out", curves="svg")


def test_variants_keep_the_tuned_outlets_by_their_place(patient):
    _, folder = patient
    table = table_of(folder)
    assert list(table.index) == ["base", f"'{ODD}", "swapped", "exercise"]
    assert outlets_of(folder / "swapped") == outlets_of(folder / ODD) == outlets_of(folder / "base")
    mean = (120 + 2 * 80) / 3 * MMHG
    pressures = table["systolic_pressure"].to_numpy()
    assert pressures == pytest.approx([mean, 2 * mean, mean, mean], rel=0.01)
    flows = table["outlet_1.mean_flow"]
    assert flows["swapped"] == pytest.approx(flows["base"], rel=1e-4)
    assert table["mean_flow"].to_numpy() == pytest.approx([1, 2, 1, 2])


def test_the_charts_are_saved_with_a_bar_for_each_run(patient):
    chart = (patient[1] / "curves" / "mean_pressure_drop.svg").read_text()
    assert "swapped" in chart
    assert "exercise" in chart
    with pytest.raises(InputError, match="not as 'png'"):
        compare_cases(patient[1] / "base", patient[1].with_name("other"), curves="png")


def test_the_report_escapes_names_and_says_where_outlets_were_tuned(patient):
    text = (patient[1] / "report.html").read_text()
    assert ODD not in text
    assert "=&lt;b&gt;1&amp;2 minus base" in text
    assert "no errors stated" in text
    assert "Outlets were kept from the run in" in text
    assert "in fork.msh" in text


def test_resuming_keeps_what_is_finished_and_refuses_what_has_changed(
    inputs, patient, tmp_path, no_pictures
):
    settings, done = patient
    folder = shutil.copytree(done, tmp_path / "copy")
    with pytest.raises(InputError, match="holds an earlier comparison"):
        compare_cases(load_case(inputs / "fork.toml", settings), folder)
    written = (folder / "swapped" / "summary.json").stat().st_mtime_ns
    changes = {"variants.exercise.exercise.flow_factor": 3, "variants.new.fluid.density": 1.1}
    with pytest.raises(InputError, match=r"exercise: Cannot resume[^$]*flow_factor was 2"):
        compare_cases(load_case(inputs / "fork.toml", settings | changes), folder, resume=True)
    assert (folder / "swapped" / "summary.json").stat().st_mtime_ns == written
    assert list(table_of(folder)["status"]) == [*["completed"] * 3, "refused", "completed"]


def test_any_case_takes_outlets_from_a_result_in_other_units(inputs, patient):
    settings = {"boundaries.outlet*": TUNED, "units": "si", "boundaries.inlet.flow": "1 mL/s"}
    settings = STEADY | settings | {"outlets_from": patient[1] / "base"}
    with Run(load_case(inputs / "fork.toml", settings), patient[1].parent / "si") as run:
        outlet = run.prepare().boundaries["outlet_2"]
    in_cgs = outlets_of(patient[1] / "base")["outlet_2"][1]
    assert outlet.distal_resistance == pytest.approx(1e5 * in_cgs)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("pipe", STEADY, "no outlet at the place of outlet"),
        ("fork", {}, "did not pulse"),
        ("fork", {"outlets_from": None, "exercise": {}}, "tuned at rest"),
    ],
)
def test_outlets_that_do_not_suit_are_refused(inputs, patient, tmp_path, name, settings, message):
    taken = {"boundaries.outlet*": TUNED, "outlets_from": patient[1] / "base"}
    with pytest.raises(InputError, match=message):
        Run(load_case(inputs / f"{name}.toml", taken | settings), tmp_path).prepare()


def test_a_failed_run_does_not_end_the_others(inputs, tmp_path, no_pictures):
    broken = {"solver.petsc": {"snes_max_it": 0, "snes_rtol": 1e-30, "snes_atol": 1e-30}}
    variants = {"broken": broken, "thick": {"fluid.viscosity": "8 cP"}}
    case = load_case(inputs / "pipe.toml", STEADY | {"variants": variants})
    with pytest.raises(SolveError, match="1 of 3 runs"):
        compare_cases(case, tmp_path, quiet=True)
    table = table_of(tmp_path)
    assert list(table["status"]) == ["completed", "failed", "completed"]
    assert np.isnan(table["pressure_drop"]["broken"])


def test_an_interrupted_comparison_resumes(inputs, tmp_path, monkeypatch, no_pictures):
    def stop_the_variant(run):
        advance(run, until=0.02 if run.folder.name == "thick" else None)
        if run.folder.name == "thick":
            raise KeyboardInterrupt

    advance = Run.advance
    case = load_case(inputs / "pipe.toml", {"variants.thick.fluid.viscosity": "8 cP"})
    with monkeypatch.context() as patch:
        patch.setattr(Run, "advance", stop_the_variant)
        with pytest.raises(KeyboardInterrupt, match="--resume"):
            compare_cases(case, tmp_path, quiet=True)
    assert list(table_of(tmp_path)["status"]) == ["completed", "stopped"]
    compare_cases(case, tmp_path, resume=True, quiet=True)
    assert list(table_of(tmp_path)["status"]) == ["completed", "completed"]
    assert open_results(tmp_path / "thick").summary["steps"] == 4


def test_the_tasks_of_an_array_fill_one_table(inputs, tmp_path, monkeypatch, no_pictures):
    words = ["compare", str(inputs / "pipe.toml"), "-o", str(tmp_path), "-q"]
    words += ["--set", "time={scheme='steady'}", "--set", "boundaries.inlet.flow=1"]
    words += ["--set", "sweep.boundaries.inlet.flow=[1, 2, 3]"]
    for name, value in {"MIN": 1, "MAX": 2, "COUNT": 2, "ID": 2}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    assert main(words) == 0
    assert list(table_of(tmp_path)["status"]) == ["completed", "completed", "waiting", "completed"]
    assert not (tmp_path / "report.html").exists()
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", "1")
    assert main(words) == 0
    assert table_of(tmp_path)["mean_flow"].to_numpy() == pytest.approx([1, 1, 2, 3])
    assert (tmp_path / "flow_1").resolve() == tmp_path / "base"
    assert (tmp_path / "report.html").exists()


def test_cases_and_results_make_one_table(inputs, patient, tmp_path, no_pictures):
    in_si = STEADY | {"units": "si", "boundaries.inlet.flow": "1 mL/s"}
    cases = [load_case(inputs / "pipe.toml", STEADY), load_case(inputs / "fork.toml", in_si)]
    table = table_of(compare_cases([*cases, patient[1] / "swapped"], tmp_path, quiet=True))
    assert list(table.index) == ["pipe", "fork", "swapped"]
    assert table["mean_flow"].to_numpy() == pytest.approx([1, 1, 1])


def test_a_difference_is_judged_by_both_errors():
    assert exceeds_errors(Measure(10, 1), Measure(13, 1.5))
    assert exceeds_errors(Measure(10, 1), Measure(12, 1.5)) is False
    assert exceeds_errors(Measure(10), Measure(20, 1)) is None


@pytest.mark.slow
def test_groups_of_ranks_give_the_table_of_one(inputs, patient, tmp_path, mpirun):
    words = ["-m", "problems.case", "compare", inputs / "fork.toml", "-o", tmp_path]
    words += ["--set", "time={scheme='steady'}", "--set", "boundaries.inlet.flow=1"]
    tuned = ", ".join(f"{key}='{value}'" for key, value in TUNED.items())
    words += ["--set", f"boundaries.outlet*={{{tuned}}}"]
    mpirun(2, *words, "--set", "sweep.boundaries.inlet.flow=[2, 3]")
    drops = table_of(tmp_path)["pressure_drop"].to_numpy()[:2]
    assert drops == pytest.approx(table_of(patient[1])["pressure_drop"].to_numpy()[:2], rel=1e-3)
    ranks = [open_results(tmp_path / name).summary["ranks"] for name in table_of(tmp_path).index]
    assert ranks == [2, 1, 1]


@pytest.mark.slow
def test_a_sweep_on_a_surface_keeps_the_mesh_and_states_errors(inputs, tmp_path):
    write_pipe(tmp_path / "pipe.stl", 0.2, 0.8)
    mesh = {"path": str(tmp_path / "pipe.stl"), "unit": "cm", "resolution": 8, "refinement": 0.5}
    settings = STEADY | {"mesh": mesh, "sweep.boundaries.inlet.flow": [2.0]}
    table = table_of(compare_cases(load_case(inputs / "pipe.toml", settings), tmp_path / "out"))
    assert table["cells"].nunique() == 1
    shear = 4 * 0.04 * np.array([1, 2]) / (np.pi * 0.2**3)
    assert (abs(table["mean_tawss"] - shear) < table["mean_tawss_error"]).all()
    assert "exceeds the errors" in (tmp_path / "out" / "report.html").read_text()
    stent = {"variants.a.mesh.stents": [{"at": [5, 5, 5], "diameter": 0.5}]}
    with pytest.raises(InputError, match=r"variants\.a: .*stent"):
        compare_cases(load_case(inputs / "pipe.toml", settings | stent), tmp_path / "off")
    assert not (tmp_path / "off").exists()
