"""The clinical measures of a run, against exact flows."""

from dataclasses import replace

import numpy as np
import pytest

from meshing.geometries import tube
from meshing.geometries.box import box
from postprocess import open_results
from postprocess.analysis.clinical import state_measures
from postprocess.files.storage import write_json
from postprocess.report.clinical import clinical_part
from problems.case import load_case, run_case

RADIUS = 0.5
LENGTH = 2.0
SIDES = 0.25, 0.75


def run(path, settings, folder):
    return open_results(run_case(load_case(path, settings), folder, quiet=True))


@pytest.mark.parametrize("time", [{"scheme": "steady"}, {"step": 0.05, "end": 0.3}])
def test_poiseuille_s_flow_loses_its_drop_times_its_flow(inputs, tmp_path, time):
    tube(RADIUS, LENGTH, 0.1, axial_size=0.4).write(tmp_path / "fine.msh")
    settings = {"mesh.path": tmp_path / "fine.msh", "boundaries.inlet.flow": 0.5, "time": time}
    results = run(inputs / "pipe.toml", settings, tmp_path / "out")
    drop = 8 * 0.04 * LENGTH * 0.5 / (np.pi * RADIUS**4)
    assert results.summary["clinical"]["power_loss"] == pytest.approx(0.5 * drop, rel=0.05)
    assert results.summary["clinical"]["peak_to_peak_drop"] == pytest.approx(drop, rel=0.05)

    # The whole pipe stands for a graft.
    notes = {"grafts": {"graft_1": {"centre": [0, 0, 1.1], "normal": [0, 0, -1]}}}
    write_json(results.folder / "summary.json", results.summary | {"notes": notes})
    state_measures(results.folder)
    flows = open_results(results.folder).summary["clinical"]["graft_flows"]
    assert flows == {"graft_1": pytest.approx(-0.5, rel=0.02)}


def test_the_peak_to_peak_drop_is_between_peaks_at_different_times(inputs, tmp_path):
    results = run(inputs / "pipe.toml", {"time": {"step": 0.04, "cycles": 1}}, tmp_path)
    inlet, outlet = (results.history[f"{face}.pressure"] for face in ("inlet", "outlet"))
    drop = results.summary["clinical"]["peak_to_peak_drop"]
    assert drop == pytest.approx(inlet.max() - outlet.max())
    assert drop < 0.9 * (inlet - outlet).max()


def test_two_inlets_share_one_outlet_as_their_flows_do(inputs, tmp_path):
    settings = {
        "boundaries": {
            "outlet_1": {"type": "inflow", "flow": 0.03},
            "outlet_2": {"type": "inflow", "flow": 0.01},
            "inlet": {"type": "pressure"},
            "wall": {"type": "wall"},
        },
        "time": {"scheme": "steady"},
    }
    results = run(inputs / "fork.toml", settings, tmp_path)
    inlets = results.summary["clinical"]["inlets"]
    assert inlets["outlet_2"]["shares"] == {"inlet": pytest.approx(0.25)}
    assert "Where the blood of each inlet goes" in "".join(clinical_part(results))


@pytest.mark.parametrize(
    ("dimension", "simplices"),
    [(2, True), *(pytest.param(3, each, marks=pytest.mark.slow) for each in (True, False))],
)
def test_streams_side_by_side_reach_the_outlets_in_their_order(
    inputs, tmp_path, dimension, simplices
):
    """Streamlines do not cross in a plane flow, which a slab between slip walls has too."""
    size, counts = (3.0, 1.0, 0.2)[:dimension], (18, 12, 1)[:dimension]
    mesh = box(size, counts, simplices=simplices)
    x, y = mesh.points[mesh.facets].mean(axis=1).T[:2]
    is_wall = np.isclose(y, 0) | np.isclose(y, 1)
    ends = [np.isclose(x, end) & (abs(y - middle) < 1 / 6) for end in (0, 3) for middle in SIDES]
    is_wall |= np.isclose(x, 0) | np.isclose(x, 3)
    tags = np.select([*ends, is_wall], [1, 2, 3, 4, 5], 6).astype(np.int32)
    names = ["low_in", "high_in", "low_out", "high_out", "wall", "slab"][: 3 + dimension]
    faces = {name: tag for tag, name in enumerate(names, start=1)}
    replace(mesh, facet_tags=tags, faces=faces).write(tmp_path / "streams.msh")
    boundaries = {
        "low_in": {"type": "inflow", "flow": 0.03},
        "high_in": {"type": "inflow", "flow": 0.01},
        "low_out": {"type": "outflow", "flow": 0.02},
        "high_out": {"type": "pressure"},
        "wall": {"type": "wall"},
    } | ({"slab": {"type": "slip"}} if dimension == 3 else {})
    settings = {"mesh.path": tmp_path / "streams.msh", "boundaries": boundaries}
    results = run(inputs / "pipe.toml", settings | {"time": {"scheme": "steady"}}, tmp_path / "out")
    inlets = results.summary["clinical"]["inlets"]
    assert inlets["low_in"]["distribution"]["low_out"] == pytest.approx(2 / 3, abs=0.02)
    assert inlets["high_in"]["shares"] == pytest.approx({"low_out": 0, "high_out": 0.5}, abs=0.02)
