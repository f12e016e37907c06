"""Eight cells on eight ranks, some of which then own no unknown. The script prints its runs."""

import json

import numpy as np

import fsi_forms as ff
from meshing import TaggedMesh, distribute
from tests.fsi_forms.vessels import history, pulse


def square():
    points = np.array([[i / 2, j / 2] for j in range(3) for i in range(3)])
    cells = np.array([c for k in (4, 0, 1, 3) for c in ([k, k + 1, k + 4], [k, k + 4, k + 3])])
    facets = np.array([[0, 3], [3, 6], [2, 5], [5, 8], [0, 1], [1, 2], [6, 7], [7, 8]])
    regions, sides = np.ones(8, np.int32), np.repeat(np.int32([1, 2, 3, 3]), 2)
    faces = {"inlet": 1, "outlet": 2, "wall": 3}
    return TaggedMesh(points, cells, "triangle", regions, facets, sides, {"fluid": 1}, faces)


def model():
    faces = {"inlet": ff.Inflow(pulse), "outlet": ff.Resistance(10), "wall": ff.NoSlip()}
    terms = ff.Discretisation().decided(published=False)
    return ff.Model(distribute(square), ff.Fluid(1, 1), faces, None, terms)


def test_ranks_without_unknowns_change_nothing(mpirun):
    owned, *runs = json.loads(mpirun(8, __file__, env={"PYTHONPATH": "."}, timeout=120).stdout)
    assert 0 in owned
    assert np.allclose(runs, history(model(), 0.01, 2, solver=ff.Solver("direct")), rtol=1e-4)


if __name__ == "__main__":
    split = model()
    owned = split.domain.comm.gather(split.domain.mesh.topology.index_map(0).size_local)
    solvers = ff.Solver(tolerance=1e-7), ff.Solver(fill=1, tolerance=1e-7), ff.Solver("paper")
    runs = [history(split, 0.01, 2, solver=solver).tolist() for solver in solvers]
    if owned:
        print(json.dumps([owned, *runs]))
