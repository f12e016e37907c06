"""``fsi-forms converge``, and cases that name a surface."""

import json
from pathlib import Path

import numpy as np
import pytest

from fsi_forms import InputError
from postprocess import open_results
from problems.case import converge_case, load_case, run_case
from problems.case.cli import main
from problems.case.running import study
from problems.case.running.run import run_level
from problems.harness.ducts import Pulsation, duct_case, write_pipe
from problems.stated_errors import channel

STEADY = """\
units = "cgs"
mesh = { path = "channel.msh", unit = "cm" }
fluid = { density = 1.06, viscosity = 0.04 }
time = { scheme = "steady" }
[boundaries]
inlet = { type = "inflow", flow = 8 }
outlet = { type = "pressure" }
wall = { type = "wall" }
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    channel(6, True).write("channel.msh")
    Path("channel.toml").write_text(STEADY)
    return tmp_path


def accuracy():
    return json.loads(Path("channel-accuracy/accuracy.json").read_text())


def test_a_study_that_runs_out_of_cells_says_so_and_can_go_on(folder, capsys):
    words = ["converge", "channel.toml", "--set", "output.report=false"]
    assert main([*words, "--max-cells", "1000"]) == 1
    assert "did not converge" in capsys.readouterr().err
    assert (accuracy()["converged"], accuracy()["results"]) == (False, "level-2")
    assert main(words) == 2 and "--resume" in capsys.readouterr().err
    assert main([*words, "--resume", "--set", "fluid.viscosity=0.05"]) == 2
    assert "fluid.viscosity was 0.04" in capsys.readouterr().err

    written = Path("channel-accuracy/level-2/history.csv").stat().st_mtime_ns
    assert main(["converge", "channel.toml", "--resume"]) == 0
    assert Path("channel-accuracy/level-2/history.csv").stat().st_mtime_ns == written
    found, shear = accuracy(), 3 * 0.04 * 40 / 0.1
    exact = {"mean_tawss": shear, "tawss_95": shear, "pressure_drop": shear * 0.6 / 0.1}
    assert found["converged"]
    for name, quantity in found["quantities"].items():
        assert abs(quantity["value"] - exact[name]) <= quantity["error"] * quantity["scale"]
        assert quantity["error"] <= 0.05
    page = Path("channel-accuracy/report.html").read_text()
    assert "Observed order" in page and "Uncertainty of OSI" in page
    assert Path("channel-accuracy", found["results"], "report.html").exists()


def test_other_results_are_never_taken_for_a_study(folder):
    case = load_case("channel.toml", {"output.report": False})
    run_case(case, "plain", quiet=True)
    with pytest.raises(InputError, match="holds other results"):
        converge_case(case, "plain", overwrite=True)
    with pytest.raises(InputError, match="tolerance"):
        converge_case(case, tolerance=5)


def test_a_pulsatile_study_refines_the_step_and_resumes_within_a_level(folder, monkeypatch):
    exact = Pulsation(0.1, 3, 30, 45, planar=True)
    exact.write_inflow(folder / "inflow.csv")
    time = {"step": exact.period / 12, "cycles": 1}
    case = load_case(duct_case({"path": "channel.msh"}, "inflow.csv", time))
    keywords = {"tolerance": 1e-6, "max_cells": 1500, "quiet": True}

    def interrupted(level, path, *rest, **options):
        if path.name == "level-2":
            monkeypatch.setattr(
                "problems.case.running.progress.Progress.__call__", lambda *_: 1 / 0
            )
        return run_level(level, path, *rest, **options)

    with monkeypatch.context() as monkeypatch:
        monkeypatch.setattr(study, "run_level", interrupted)
        with pytest.raises(ZeroDivisionError):
            converge_case(case, "study", **keywords)
    found = converge_case(case, "study", resume=True, **keywords)
    steps = [exact.period / level["step"] for level in found["levels"]]
    assert steps == pytest.approx([12, 24, 36]) and not found["converged"]
    tawss = found["quantities"]["mean_tawss"]
    true = abs(tawss["value"] / np.abs(exact.shear(exact.cycle())).mean() - 1)
    assert true < tawss["error"] < 0.1
    assert tawss["cycle_error"] < 0.01


def test_a_surface_is_meshed_for_its_case_and_that_mesh_is_kept(folder, monkeypatch, capsys):
    write_pipe(folder / "pipe.stl", 2.0, 8.0)
    assert main(["init", "pipe.stl"]) == 2 and "--unit" in capsys.readouterr().err
    assert main(["init", "pipe.stl", "--unit", "mm", "--inlet=0,0,0"]) == 0
    small = {"mesh.resolution": 2.5, "output.report": False, "time.end": "8 ms"}

    def run(settings, **keywords):
        case = load_case("pipe.toml", small | settings)
        return open_results(run_case(case, quiet=True, **keywords)).summary

    first = run({})
    assert first["openings"]["inlet"]["centre"] == pytest.approx([0, 0, 0], abs=0.01)
    assert run({"fluid.viscosity": "1 cP"}, overwrite=True)["cells"] > first["cells"]
    run({}, overwrite=True)
    kept = Path("pipe-results/generated_mesh.msh").read_bytes()
    with pytest.raises(InputError, match="has changed"):
        run({"mesh.resolution": 2}, resume=True)
    assert Path("pipe-results/generated_mesh.msh").read_bytes() == kept
    monkeypatch.setattr("meshing.volume.filling.filled", None)
    assert run({"time.end": "16 ms"}, resume=True)["steps"] == 2 * first["steps"]


def test_the_mesher_s_keys_are_refused_on_a_volume_mesh(folder):
    with pytest.raises(InputError, match="layers has no effect on a volume mesh"):
        load_case("channel.toml", {"mesh.layers": 3})
    with pytest.raises(InputError, match="whole number"):
        load_case("channel.toml", {"mesh.refinement": 1.5})


def test_a_run_warns_of_an_unresolved_layer_and_core_only_where_they_are(inputs, tmp_path):
    def warnings(flow, initial):
        settings = {"boundaries.inlet.flow": flow, "time.step": 0.002, "time.initial": initial}
        case = load_case(inputs / "pipe.toml", settings | {"mesh.refinement": 2})
        return " ".join(
            open_results(run_case(case, tmp_path / flow, quiet=True)).summary["warnings"]
        )

    slow, fast = warnings("0.05 mL/s", "steady"), warnings("200 mL/s", "rest")
    assert "too thick" in fast and "resolve the core" in fast
    assert "too thick" not in slow and "resolve the core" not in slow


@pytest.mark.slow
def test_a_tuned_study_from_a_surface_agrees_on_one_and_two_ranks(folder, inputs, mpirun):
    write_pipe(folder / "pipe.stl", 4.0, 12.0)
    assert main(["init", "pipe.stl", "--unit", "mm", "--inlet=0,0,0"]) == 0
    settings = {"boundaries.inlet.flow": str(inputs / "inflow.csv"), "mesh.resolution": 2.5}
    settings |= {"boundaries.outlets.type": "windkessel", "mesh.layers": 2, "time.cycles": 1}
    settings |= {"time.step": 0.04, "output.report": False}
    alone = converge_case(load_case("pipe.toml", settings), "alone", tolerance=0.9, quiet=True)
    words = [word for item in settings.items() for word in ("--set", "{}={}".format(*item))]
    words = ["converge", folder / "pipe.toml", "-o", folder / "split", "--tolerance", 0.9, *words]
    mpirun(2, "-m", "problems.case", *[str(word).replace("=False", "=false") for word in words])
    split = json.loads(Path("split/accuracy.json").read_text())
    for name, quantity in alone["quantities"].items():
        assert split["quantities"][name]["value"] == pytest.approx(quantity["value"], rel=0.01)
    inlet = open_results(Path("split", split["results"])).summary["faces"]["inlet"]
    extremes = np.array([inlet["systolic_pressure"], inlet["diastolic_pressure"]]) / 1333.22
    assert extremes == pytest.approx([120, 80], abs=2)
