import warnings

import numpy as np
import pytest

import fsi_forms as ff
from tests.fsi_forms import vessels
from tests.fsi_forms.vessels import WALL, fork, history

# isort: split
from petsc4py import PETSc

no_hypre = not PETSc.Sys.hasExternalPackage("hypre")


@pytest.fixture(scope="module")
def model():
    return vessels.published(fork())


@pytest.fixture(scope="module")
def direct(model):
    return history(model, 0.01, 2, solver=ff.Solver("direct"))


@pytest.mark.parametrize("preset", ["fast", "paper"])
@pytest.mark.parametrize(
    "options",
    [
        {"snes_type": "ksponly"},
        {"snes_type": "newtontr"},
        {"snes_convergence_test": "skip"},
        {"snes_mf_operator": None},
        {"pc_type": "gamg"},
        {"pc_type": "lu"},
        {"pc_type": "bjacobi"},
        {"pc_type": "fieldsplit"},
        {"pc_type": "fieldsplit", "fieldsplit_pressure_pc_type": "ilu"},
        pytest.param({"pc_type": "hypre"}, marks=pytest.mark.skipif(no_hypre, reason="no hypre")),
    ],
    ids=str,
)
def test_the_usual_methods_give_the_answer_of_a_direct_solve(model, direct, preset, options):
    with warnings.catch_warnings(action="error", category=ff.ModelWarning):
        found = history(model, 0.01, 2, solver=ff.Solver(preset, tolerance=1e-6, petsc=options))
    assert np.all(abs(found - direct) <= 1e-4 * abs(direct).max(axis=0))


def test_no_tolerance_lets_an_unsolved_step_pass(model):
    idle = {"snes_atol": 1e30, "ksp_type": "preonly", "pc_type": "none", "snes_max_it": 2}
    with pytest.raises(ff.SolveError):
        history(model, 0.01, 1, solver=ff.Solver("paper", petsc=idle, max_subdivisions=0))


@pytest.mark.parametrize(
    "bad",
    [
        {"ksp_rtol": "abc"},
        {"snes_max_it": "many"},
        {"pc_type": "nonsense"},
        {"ksp_type": "nonsense"},
        {"sub_pc_type": "nonsense"},
        {"pc_asm_overlap": "1.5"},
        {"options_file": "absent.txt"},
    ],
    ids=str,
)
def test_a_bad_value_is_refused_in_a_line_that_names_its_option(model, bad):
    ((name, value),) = bad.items()
    with pytest.raises(ff.InputError, match=f"-{name} {value}") as refusal:
        history(model, 0.01, 1, solver=ff.Solver(petsc=bad | {"ksp_max_it": 90}))
    assert "ksp_max_it" not in str(refusal.value) and "\n" not in str(refusal.value)


def test_an_options_file_is_read_and_later_options_overrule_it(model, tmp_path, capfd):
    path = tmp_path / "options.txt"
    path.write_text("# two monitors\n-snes_converged_reason\n-ksp_max_it 1  # far too few\n")
    options = {"options_file": path, "ksp_max_it": 99}
    history(model, 0.01, 1, solver=ff.Solver(petsc=options))
    assert "DIVERGED" not in (printed := capfd.readouterr().out) and "CONVERGED" in printed


def test_every_unread_option_is_named_and_none_is_left_behind():
    before = PETSc.Options().getAll()
    read = {"snes_max_it": 30, "mesh_ksp_max_it": 500, "tracer_ksp_max_it": 300}
    solver = ff.Solver(petsc=read | {"ksp_rtoll": 1e-3, "kps_monitor": None})
    with (
        pytest.warns(ff.ModelWarning, match="option kps_monitor, ksp_rtoll$"),
        ff.Simulation(
            fork(WALL), 0.01, solver=solver, tracers={"dye": ff.Tracer({"inlet": 1.0})}
        ) as run,
    ):
        run.advance()
    assert PETSc.Options().getAll() == before
