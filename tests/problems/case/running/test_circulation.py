"""Cases with a circuit, coronary outlets, measured inflow and tracers."""

import json
from pathlib import Path

import numpy as np
import pytest

from fsi_forms import InputError
from meshing.geometries import tube
from postprocess import open_results
from problems.case import check_case, ffr_case, load_case, run_case
from problems.case.inputs.cort import read_cort
from problems.case.inputs.svzerod import read_svzerod
from problems.case.inputs.velocity_fields import read_velocity_field

EXAMPLES, MMHG = Path(__file__).parents[4] / "docs" / "examples", 1333.22387415
CORONARY = {
    "type": "coronary",
    "side": "left",
    "cardiac_output": "5 L/min",
    "systolic_pressure": "120 mmHg",
    "diastolic_pressure": "80 mmHg",
}


def run(path, settings, folder, **options):
    return open_results(run_case(load_case(path, settings), folder, quiet=True, **options))


def test_a_closed_loop_starts_on_its_cycle_keeps_its_blood_and_resumes(tmp_path, mpirun):
    case = tmp_path / "loop.toml"
    text = (EXAMPLES / "closed_loop.toml").read_text().replace('"4 ms"', '"10 ms"')
    tube(1.3, 8.0, 0.45, axial_size=2).write(tmp_path / "aorta.msh")
    case.write_text(text + "[output]\nreport = false")
    run(case, {"time.cycles": 1}, tmp_path / "loop")
    mpirun(2, "-m", "problems.case", "run", case, "-o", tmp_path / "loop", "--resume")
    results = open_results(tmp_path / "loop")
    blood = results.history.filter(regex=r"circuit\..*\.volume").sum(axis=1)
    given = 1.4 * 85 + 60 * 9 + 5 * 15 + 2 * (60 + 125)
    assert list(blood) == pytest.approx([given] * 160, rel=1e-6)
    assert results.summary["cycle_change"] < 0.01


def test_a_faulty_circuit_is_refused_before_the_mesh_is_read(tmp_path):
    (tmp_path / "broken.msh").write_text("not a mesh")
    settings = {
        "mesh.path": tmp_path / "broken.msh",
        "circuit.elements.mitral.between": ["la", "vl"],
    }
    with pytest.raises(InputError, match="'mitral' names the node 'vl'"):
        check_case(load_case(EXAMPLES / "heart.toml", settings))
    with pytest.raises(InputError, match=r"aortic\.resistance: should be greater than 0"):
        load_case(EXAMPLES / "heart.toml", settings | {"circuit.elements.aortic.resistance": -1})


def test_a_flow_source_behind_a_resistor_is_an_inflow(inputs, tmp_path):
    elements = {
        "pump": {"type": "flow", "between": ["ground", "tubing"], "flow": 1.5},
        "line": {"type": "resistor", "between": ["inlet", "tubing"], "resistance": 100},
    }
    settings = {"boundaries.inlet": {"type": "circuit"}, "circuit": {"elements": elements}}
    settings["time"] = {"step": 0.02, "end": 0.04, "initial": "rest"}
    history = run(inputs / "pipe.toml", settings, tmp_path / "pumped").history
    assert list(history["inlet.flow"]) == pytest.approx([1.5, 1.5])


def test_derived_coronaries_take_their_flow_mostly_in_diastole(inputs, tmp_path):
    settings = {"boundaries.outlet*": CORONARY, "time": {"step": 0.02, "cycles": 1, "period": 0.8}}
    settings |= {"boundaries.inlet": {"type": "pressure", "pressure": "93.333 mmHg"}}
    history = run(inputs / "pipe.toml", settings, tmp_path / "rest").history
    flow, systole = history["outlet.flow"], history["time"] < 0.2
    assert flow.mean() == pytest.approx(0.028 * 5000 / 60, rel=0.01)
    assert flow[systole].mean() < 0.7 * flow[~systole].mean()


def test_the_flow_reserve_is_that_of_two_resistances_in_series(inputs, tmp_path):
    settings = {"boundaries.outlet*": CORONARY, "fluid.viscosity": 100.0, "mesh.refinement": 2}
    found = ffr_case(load_case(inputs / "pipe.toml", settings), tmp_path / "ffr", quiet=True)
    bed, vessel = 0.24 * 93.333 * MMHG / (0.028 * 5000 / 60), 8 * 100 * 2 / (np.pi * 0.5**4)
    assert found["outlet"] == pytest.approx(bed / (bed + vessel), rel=0.1)


def test_a_measured_field_carries_its_own_flow_and_a_dye(inputs, tmp_path):
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(-0.6, 0.6, 15)] * 2))
    rows = [
        np.c_[0 * x + t, x, y, 0 * x, 0 * x, 0 * x, 20 * (1 - 4 * (x**2 + y**2))] for t in (0, 0.4)
    ]
    np.savetxt(tmp_path / "scan.csv", np.vstack(rows), delimiter=",", header="t,x,y,z,u,v,w")
    settings = {
        "boundaries.inlet": {"type": "inflow", "velocity_field": tmp_path / "scan.csv"},
        "transport": {"dye": {"type": "dye"}, "old": {"type": "washout"}},
        "measurements.outlet.flow": "7 mL/s",
        "mesh.refinement": 2,
    }
    run(inputs / "pipe.toml", settings | {"time.end": 0.02}, tmp_path / "run")
    results = run(inputs / "pipe.toml", settings, tmp_path / "run", resume=True)
    history = results.history
    assert list(history["inlet.flow"]) == pytest.approx([10 * np.pi / 4] * 4, rel=0.1)
    assert list(history["dye.amount"]) == pytest.approx(
        history["inlet.flow"] * history["time"], rel=0.03
    )
    assert list(history["dye.amount"] + history["old.amount"]) == pytest.approx(
        history["volume"], rel=1e-3
    )
    assert results.frame()["dye"].max() <= 1


def test_the_formats_of_a_velocity_field_agree(tmp_path):
    import pyvista as pv

    points, times = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0.0]]), [0.0, 0.5]
    frames, bct = np.arange(18.0).reshape(2, 3, 3), pv.PolyData(points)
    for time, frame in zip(times, frames, strict=True):
        bct[f"velocity_{time:.4f}"], one = frame, pv.PolyData(points)
        one["U"] = frame
        one.save(tmp_path / f"{time}.vtp")
    bct.save(tmp_path / "bct.vtp")
    listed = "".join(f'<DataSet timestep="{t}" file="{t}.vtp"/>' for t in times)
    (tmp_path / "scan.pvd").write_text(f"<VTKFile><Collection>{listed}</Collection></VTKFile>")
    rows = [[[*x, 2], *np.c_[frames[:, k], times]] for k, x in enumerate(points)]
    np.savetxt(tmp_path / "bct.dat", np.vstack(rows), header="3 2", comments="")
    for name in ("bct.vtp", "scan.pvd", "bct.dat"):
        for found, given in zip(
            read_velocity_field(tmp_path / name), (points, times, frames), strict=True
        ):
            assert found == pytest.approx(np.array(given))


def test_a_table_of_velocities_may_have_a_title_but_needs_every_component(tmp_path):
    (path := tmp_path / "scan.csv").write_text("A scan\nx;y;z;u;v;w\n;;\n0;0;0;0;0;1,5\n")
    assert read_velocity_field(path).velocities.tolist() == [[[0, 0, 1.5]]]
    path.write_text("x,y,z,u,v\n0,0,0,1,2\n")
    with pytest.raises(InputError, match="expected a header"):
        read_velocity_field(path)


def test_the_coefficients_of_cort_give_back_the_bed(tmp_path):
    ra, ca, rm, cm, rv = bed = 3e4, 2e-6, 5e4, 1.5e-5, 2e4
    q = ra + rm + rv, ra * ca * (rm + rv) + cm * (ra + rm) * rv, ca * cm * ra * rm * rv
    p = 1, rm * ca + rv * (ca + cm), ca * cm * rm * rv
    lines = [2, 2, "lad", *q, *p, 0, cm * rv, 0, 0, 100, "0 10", "1 20"]
    (tmp_path / "cort.dat").write_text("\n".join(map(str, lines)))
    (block,) = read_cort(tmp_path / "cort.dat")
    assert (block.name, list(block.pressures)) == ("lad", [10, 20])
    assert block.values == pytest.approx(bed)


def test_a_misspelt_value_of_svzerod_is_not_taken_for_an_absent_one(tmp_path):
    outlet = {"bc_name": "out", "bc_type": "RESISTANCE", "bc_values": {"R": 100, "pd": 80}}
    (tmp_path / "tree.json").write_text(json.dumps({"boundary_conditions": [outlet]}))
    with pytest.raises(InputError, match=r"tree\.json: out: .*'pd'"):
        read_svzerod(tmp_path / "tree.json")


def test_an_unknown_block_of_svzerod_is_refused_by_name(tmp_path):
    chamber = {"name": "ventricle", "type": "ChamberSphere", "values": {}}
    (tmp_path / "heart.json").write_text(json.dumps({"chambers": [chamber]}))
    with pytest.raises(InputError, match=r"heart\.json: ventricle: .*'ChamberSphere'"):
        read_svzerod(tmp_path / "heart.json")
