"""Cases with devices: what is refused, and whole runs."""

import numpy as np
import pytest
import pyvista as pv
from mpi4py import MPI

from fsi_forms import InputError
from meshing.geometries import tube
from postprocess import open_results
from postprocess.report.subject import Subject
from problems.case import load_case, run_case
from problems.case.building.problem import build_problem

ACROSS = {"at": [0, 0, 11], "normal": [0, 0, 1]}
SCREEN = {"type": "screen", "linear_resistance": "100 Pa*s/m"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    tube(10, 160, 5, axial_size=lambda z: 5 + z / 4).write(folder / "tube.msh")
    pv.Disc(center=(0, 0, 11), normal=(0, 0, -1), inner=0, outer=15).save(folder / "disc.vtp")
    pv.Disc(center=(0, 0, 1100), inner=0, outer=15).triangulate().save(folder / "far.stl")
    return folder


def case_with(folder, device, inlet=None, **tables):
    boundaries = {
        "inlet": inlet or {"type": "inflow", "flow": 5},
        "outlet": {"type": "pressure", "pressure": 0},
        "wall": {"type": "wall"},
    }
    device = {k: folder / x if k in ("surface", "inside") else x for k, x in device.items()}
    return load_case(
        {
            "units": "cgs",
            "mesh": {"path": folder / "tube.msh", "unit": "mm"},
            "fluid": {"density": 1.06, "viscosity": 0.04},
            "boundaries": boundaries,
            "time": {"scheme": "steady"},
            "devices": {"it": device},
        }
        | tables
    )


@pytest.mark.parametrize(
    ("device", "cause"),
    [
        ({"type": "filter"}, "type: 'filter' is not valid"),
        (SCREEN, "give one of surface, at, neck"),
        (SCREEN | ACROSS | {"linear_resistence": 1}, "did you mean 'linear_resistance'"),
        (SCREEN | ACROSS | {"quadratic_resistance": "2 Pa"}, "quadratic_resistance"),
        (SCREEN | {"surface": "far.stl"}, "far.stl cuts no cell of the lumen.* in mm"),
        (SCREEN | {"neck": "sac_1"}, "neck: the mesh has no 'sac_1'"),
        (SCREEN | ACROSS | {"at": [0, 30, 11]}, "at: the point lies outside the lumen"),
        ({"type": "porous", "region": "fluid"}, "either permeability"),
        ({"type": "porous", "inside": "disc.vtp", "permeability": 1}, "has holes"),
        ({"type": "valve", "orifice_area": "9 cm^2"} | ACROSS, "does not fit"),
        ({"type": "valve"} | ACROSS | {"normal": [0, 0, -1]}, "flow at inlet is prescribed"),
    ],
)
def test_a_wrong_device_is_refused_with_its_cause(folder, device, cause):
    with pytest.raises(InputError, match=rf"devices\.it.*{cause}"):
        build_problem(case_with(folder, device), MPI.COMM_SELF)


def test_a_valve_without_a_direction_leads_away_from_the_inlet(folder):
    case = case_with(folder, {"type": "valve", "surface": "disc.vtp"})
    problem = build_problem(case, MPI.COMM_SELF)
    assert problem.model.devices["it"].direction == [0, 0, 1]
    assert "it lets blood pass in the direction [0.0, 0.0, 1.0]" in problem.notes


def test_a_screens_drop_is_in_the_summary_and_the_report(folder, tmp_path):
    case = case_with(folder, SCREEN | {"surface": "disc.vtp", "linear_resistance": "1e4 Pa*s/m"})
    results = open_results(run_case(case, tmp_path / "run", quiet=True))
    drop = 1000 * 5 / results.summary["openings"]["inlet"]["area"]
    found = results.summary["devices"]["it"]
    assert (found["device_flow"], found["mean_drop"]) == pytest.approx((5, drop), rel=0.01)
    page = (results.folder / "report.html").read_text()
    assert "Mean drop (mmHg)" in page
    assert "The devices" in page
    # The disc is three times as wide as the tube, and only the part within it is drawn.
    drawn = pv.read(results.folder / "devices.vtp")
    assert drawn.area == pytest.approx(results.summary["openings"]["inlet"]["area"], rel=1e-3)
    assert drawn.points[:, 2] == pytest.approx(1.1)


def test_a_screen_that_is_too_small_to_draw_leaves_the_others_their_names(folder, tmp_path):
    """The speck crosses one edge of the mesh, which makes no facet."""
    mesh = tube(10, 160, 5, axial_size=lambda z: 5 + z / 4)
    ends = mesh.points[mesh.cells[:, :2]]
    start, end = ends[np.linalg.norm(ends.mean(axis=1) - [0, 0, 50], axis=1).argmin()]
    speck = pv.Disc(center=(start + end) / 2, normal=end - start, inner=0, outer=0.1)
    speck.save(tmp_path / "speck.vtp")
    devices = {"speck": SCREEN | {"surface": tmp_path / "speck.vtp"}, "disc": SCREEN | ACROSS}
    case = case_with(folder, {}, devices=devices)
    names = Subject(open_results(run_case(case, tmp_path / "run", quiet=True))).device_names
    assert list(names) == ["disc"]
    assert names["disc"][2] == pytest.approx(1.1)


def test_a_heart_starts_on_its_cycle_through_a_valve_and_resumes(folder, tmp_path):
    elements = {
        "atrium": {"type": "pressure", "between": ["la", "ground"], "pressure": "8 mmHg"},
        "mitral": {"type": "valve", "between": ["la", "inlet"], "resistance": 13},
        "ventricle": {"type": "chamber", "between": ["inlet", "ground"], "initial_volume": 120}
        | {"max_elastance": 3300, "min_elastance": 87},
    }
    arteries = {"proximal_resistance": 70, "capacitance": 1e-3, "distal_resistance": 1300}

    def run(name, cycles, **keywords):
        case = case_with(
            folder,
            {"type": "valve", "orifice_area": "2 cm^2"} | ACROSS,
            boundaries={
                "inlet": {"type": "circuit"},
                "outlet": {"type": "windkessel"} | arteries,
                "wall": {"type": "wall"},
            },
            circuit={"period": 0.8, "elements": elements},
            time={"step": 0.01, "cycles": cycles},
            output={"report": False},
        )
        return open_results(run_case(case, tmp_path / name, quiet=True, **keywords))

    whole = run("whole", 2)
    run("parts", 0.6)
    resumed = run("parts", 2, resume=True)
    assert whole.summary["cycle_change"] < 0.02
    assert whole.summary["subdivided_steps"] == 0
    assert whole.summary["devices"]["it"]["leak"] < 0.005
    flow = whole.history["outlet.flow"].to_numpy()
    assert resumed.history["outlet.flow"].to_numpy() == pytest.approx(flow, abs=0.01 * flow.max())
    assert np.array_equal(resumed.history["it.open"], whole.history["it.open"])
