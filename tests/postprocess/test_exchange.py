import h5py
import numpy as np
import pytest
from dolfinx import fem, mesh
from mpi4py import MPI

import fsi_forms as ff
from fsi_forms.discrete.spaces import nodal
from postprocess import exchange, export, open_results, read_fields
from problems.case.cli import main

io4dolfinx = pytest.importorskip("io4dolfinx", reason="`make install` provides io4dolfinx")
H5 = {"backend": "h5py"}


@pytest.fixture(scope="module")
def exported(five_steps_on_two_ranks, tmp_path_factory):
    folder, path = five_steps_on_two_ranks / "compliant", tmp_path_factory.mktemp("e") / "run.h5"
    assert main(["export", str(folder), "-o", str(path)]) == 0
    return path, open_results(folder)


def stored_at(points, frame, name):
    return frame[name][[frame.find_closest_point(point) for point in points]]


def test_the_stock_library_reads_mesh_tags_and_fields(exported):
    path, results = exported
    grid = io4dolfinx.read_mesh(path, MPI.COMM_SELF, **H5)
    faces, regions = results.summary["mesh"]["faces"], results.summary["mesh"]["regions"]
    outlet = io4dolfinx.read_meshtags(path, grid, "facet_tags", **H5).find(faces["outlet"])
    assert len(outlet) == 24
    assert mesh.compute_midpoints(grid, 2, outlet)[:, 2] == pytest.approx(2)
    wall = io4dolfinx.read_meshtags(path, grid, "cell_tags", **H5).find(regions["solid"])
    assert len(wall) == results.frame(region="solid").n_cells
    assert np.hypot(*mesh.compute_midpoints(grid, 3, wall).T[:2]).min() > 0.48
    for name, shape in (("velocity", (3,)), ("pressure", ()), ("displacement", (3,))):
        times = io4dolfinx.read_timestamps(path, MPI.COMM_SELF, name, **H5)
        assert list(times) == list(results.times)
        field = fem.Function(fem.functionspace(grid, ("Lagrange", 1, shape)))
        io4dolfinx.read_function(path, field, times[2], name, **H5)
        expected = stored_at(
            field.function_space.tabulate_dof_coordinates(), results.frame(2), name
        )
        assert np.array_equal(field.x.array, expected.ravel())


def test_a_simulation_starts_from_an_export(exported, vessel):
    path, results = exported
    with ff.Simulation(vessel.model("compliant"), vessel.STEP) as simulation:
        simulation.set_initial(**read_fields(path, simulation, units="cgs"))
        points = simulation.velocity.function_space.tabulate_dof_coordinates()
        for name in ("velocity", "displacement"):
            expected = stored_at(points, results.frame(), name)
            assert nodal(getattr(simulation, name)) == pytest.approx(expected)
        with pytest.raises(ff.InputError, match="another unit of length"):
            read_fields(path, simulation, units="si")


def test_a_file_from_elsewhere_is_interpolated_from_its_own_mesh(vessel, tmp_path):
    box = mesh.create_box(MPI.COMM_SELF, [[-1, -1, -1], [1, 1, 3]], [3, 3, 5])
    velocity = fem.Function(fem.functionspace(box, ("Lagrange", 1, (3,))), name="velocity")
    velocity.interpolate(lambda x: 2 * x)
    io4dolfinx.write_mesh(tmp_path / "box.h5", box, **H5)
    io4dolfinx.write_function(tmp_path / "box.h5", velocity, **H5)
    (tmp_path / "text.h5").write_text("not HDF5")
    with ff.Simulation(vessel.model("rigid"), vessel.STEP) as simulation:
        (field,) = read_fields(tmp_path / "box.h5", simulation).values()
        assert np.allclose(nodal(field), 2 * field.function_space.tabulate_dof_coordinates())
        for name, cause in [("text.h5", "cannot read"), ("no.h5", "no such"), ("a.vtu", "suffix")]:
            with pytest.raises(ff.InputError, match=cause):
                read_fields(tmp_path / name, simulation)


PARALLEL_READER = """
import importlib, sys
from mpi4py import MPI
from dolfinx import fem

library, path, out, backend = importlib.import_module(sys.argv[1]), *sys.argv[2:]
how = {"backend": backend} if sys.argv[1] == "io4dolfinx" else {}
grid = library.read_mesh(path, MPI.COMM_WORLD, **how)
field = fem.Function(fem.functionspace(grid, ("Lagrange", 1, (3,))), name="velocity")
last = max(library.read_timestamps(path, MPI.COMM_WORLD, "velocity", **how))
library.read_function(path, field, time=last, name="velocity", **how)
field.x.array[:] *= 2
library.write_mesh(out, grid, **how)
library.write_function(out, field, time=0.0, name="velocity", **how)
"""


@pytest.mark.parametrize(
    ("library", "suffix"), [("adios4dolfinx", ".bp"), ("io4dolfinx", ".bp"), ("io4dolfinx", ".h5")]
)
def test_fields_go_out_to_three_ranks_and_come_back(
    library, suffix, five_steps_on_two_ranks, vessel, mpirun, tmp_path
):
    pytest.importorskip(library, reason="`make conda` provides it")
    if not (exchange._adios2_has_mpi() if suffix == ".bp" else h5py.get_config().mpi):
        pytest.skip("this needs a build with MPI, which `make conda` provides")
    folder, back = five_steps_on_two_ranks / "compliant", tmp_path / f"back{suffix}"
    path = export(folder, tmp_path / f"run{suffix}")
    mpirun(3, "-c", PARALLEL_READER, library, path, back, exchange._BACKENDS[suffix])
    with ff.Simulation(vessel.model("compliant"), vessel.STEP) as simulation:
        points = simulation.velocity.function_space.tabulate_dof_coordinates()
        expected = stored_at(points, open_results(folder).frame(), "velocity")
        for source, factor in ((path, 1), (back, 2)):
            found = nodal(read_fields(source, simulation)["velocity"])
            assert found == pytest.approx(factor * expected)


def test_an_export_is_replaced_only_when_asked(finished):
    path = export(finished, finished / "last.h5")
    with pytest.raises(ff.InputError, match="exists"):
        export(finished, path)
    export(finished, path, last=True, overwrite=True)
    assert len(io4dolfinx.read_timestamps(path, MPI.COMM_SELF, "velocity", **H5)) == 1
