import warnings
from dataclasses import replace

import numpy as np
import pytest

import fsi_forms as ff
from fsi_forms.solvers import renewal
from tests.fsi_forms import vessels
from tests.fsi_forms.vessels import WALL, fork, history, pipe, pulse


def assert_close(found, expected, share):
    """Within a ``share`` of each column's peak."""
    assert np.all(abs(np.subtract(found, expected)) <= share * np.max(np.abs(expected), axis=0))


def effort(solver, model):
    """GMRES iterations in a Newton step."""
    with ff.Simulation(model, 0.01, solver=solver) as simulation:
        reports = [simulation.advance() for _ in range(2)]
    return sum(report.gmres for report in reports) / sum(report.newton for report in reports)


@pytest.fixture(scope="module")
def long_pipe():
    return pipe(ff.Inflow(pulse), ff.Resistance(500), size=0.17, length=12.0)


@pytest.mark.parametrize("solid", [None, WALL], ids=["rigid", "compliant"])
def test_the_three_presets_agree(solid):
    model = vessels.published(fork(solid))
    direct = history(model, 0.01, 4, solver=ff.Solver("direct"))
    assert_close(history(model, 0.01, 4, solver=ff.Solver("paper")), direct, 1e-4)
    assert_close(history(model, 0.01, 4, solver=ff.Solver("fast")), direct, 1e-3)
    assert_close(history(model, 0.01, 4, solver=vessels.TIGHT), direct, 1e-5)


@pytest.mark.parametrize(
    "solver",
    [
        ff.Solver("paper", subdomains=5, schwarz="classical", subdomain_solver="lu"),
        ff.Solver(
            "paper", subdomains=5, overlap=2, fill=2, side="left", outlet_restriction="extended"
        ),
        ff.Solver("paper", subdomains=5, outlet_coupling="dense"),
        ff.Solver("paper", forcing="eisenstat-walker"),
        ff.Solver(subdomains=7, tolerance=1e-6, side="left"),
        ff.Solver(coarse=False, overlap=0, tolerance=1e-6),
        ff.Solver(petsc={"pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "snes_rtol": 1e-8}),
        ff.Solver(
            petsc={"ksp_type": "bcgs", "ksp_rtol": 1e-8, "sub_pc_factor_levels": 1}, tolerance=1e-6
        ),
    ],
)
def test_every_variant_of_the_solver_gives_the_same_answer(solver):
    model = vessels.published(fork()) if solver.preset == "paper" else fork()
    with warnings.catch_warnings(action="error", category=ff.ModelWarning):
        found = history(model, 0.01, 2, solver=solver)
    assert_close(found, history(model, 0.01, 2, solver=ff.Solver("direct")), 1e-4)


def test_the_coarse_level_keeps_gmres_flat_as_subdomains_multiply(long_pipe):
    one, many = (effort(ff.Solver(subdomains=n), long_pipe) for n in (1, 32))
    assert many <= 1.5 * one
    assert effort(ff.Solver(subdomains=32, coarse=False), long_pipe) > 2 * many


def test_a_stiff_wall_is_factorised_whole_however_many_subdomains_there_are():
    stiff = replace(WALL, young_modulus=2e7, poisson_ratio=0.45)
    model = pipe(ff.Inflow(pulse), ff.Resistance(500), stiff, length=8.0)
    one, many = (effort(ff.Solver(subdomains=n), model) for n in (1, 16))
    assert many <= 1.5 * one
    assert effort(ff.Solver(wall_solver="schwarz"), model) > 2 * one


def test_a_raw_option_overrides_the_preset(long_pipe):
    assert effort(ff.Solver(petsc={"ksp_rtol": 1e-10}), long_pipe) > 2 * effort(
        ff.Solver(), long_pipe
    )
    assert effort(ff.Solver("paper", petsc={"pc_type": "lu"}), long_pipe) == 1


def test_a_slow_sweep_gets_more_fill_unless_the_user_has_chosen_it(long_pipe, monkeypatch):
    monkeypatch.setattr(renewal, "_WATCHED_ITERATIONS", 1)
    monkeypatch.setattr(renewal, "_SLOW_GMRES", 1)
    assert effort(ff.Solver(), long_pipe) < effort(ff.Solver(fill=0), long_pipe)


def test_the_jacobian_is_kept_over_many_steps(long_pipe):
    with ff.Simulation(long_pipe, 0.002) as simulation:
        assert sum(simulation.advance().jacobians for _ in range(20)) <= 5


def test_subdomains_cover_the_mesh_evenly(long_pipe):
    with ff.Simulation(long_pipe, 0.01, solver=ff.Solver(subdomains=6)) as simulation:
        sizes = np.bincount(simulation.subdomains().x.array.astype(int))
    assert len(sizes) == 6
    assert sizes.max() < 1.2 * sizes.min()
