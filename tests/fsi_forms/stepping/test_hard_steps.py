"""What happens when a step is hard, impossible or interrupted."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fsi_forms as ff
from fsi_forms.solvers.condensed import Multilevel
from fsi_forms.solvers.newton import Newton
from fsi_forms.solvers.plan import make_plan
from fsi_forms.solvers.schwarz import coarse
from fsi_forms.stepping.failures import StepFailed
from fsi_forms.stepping.stepper import Stepper
from meshing import distribute
from meshing.geometries import tube
from tests.fsi_forms.vessels import (
    TIGHT,
    WALL,
    history,
    pipe,
    pulse,
    rectangle,
    with_walls,
)

# isort: split
from petsc4py import PETSc


@pytest.mark.parametrize(
    "outlet",
    [ff.Pressure(), ff.Resistance(100), ff.Windkessel(50, 1e-4, 500)],
    ids=lambda o: type(o).__name__,
)
def test_a_fully_reversing_flow_survives_on_every_kind_of_outlet(outlet):
    model = pipe(ff.Inflow(lambda t: 25 * np.sin(2 * np.pi * t)), outlet, size=0.17)
    with ff.Simulation(model, 0.02) as simulation:
        speeds = []
        simulation.run(1.0, lambda s, _: speeds.append(abs(s.velocity.x.array).max()))
    assert max(speeds) < 3 * 25 / model.domain.area("inlet")


def test_a_sudden_pressure_with_a_long_step_needs_no_subdivision():
    model = pipe(ff.Pressure(13332), ff.Pressure(), WALL, length=5.0)
    reports = []
    with ff.Simulation(model, 2e-3) as simulation:
        simulation.run(0.02, lambda _, report: reports.append(report.substeps))
    assert reports == [2] + [1] * 9


def test_subdivided_steps_stay_second_order_and_on_the_output_times(monkeypatch):
    solve, longest = Stepper.step, {}

    def fail_if_long(self, levels, time):
        if 0.15 < time < 0.35 and time - levels[0].time > longest["step"]:
            raise StepFailed("too long", np.zeros(2), levels[0].time, time)
        return solve(self, levels, time)

    monkeypatch.setattr(Stepper, "step", fail_if_long)
    ends = {"left": ff.Pressure(lambda t: np.exp(5 * t), backflow=0), "right": ff.Pressure()}
    walls = dict.fromkeys(("top", "bottom"), ff.Slip())
    model = ff.Model(rectangle(1, 1, (2, 2)), ff.Fluid(1, 1), ends | walls)
    errors = []
    for steps in (40, 80):
        longest["step"], reports = 0.3 * 0.4 / steps, []
        with ff.Simulation(model, 0.4 / steps, solver=TIGHT) as simulation:
            simulation.run(0.4, lambda _, report, reports=reports: reports.append(report))
            errors.append(abs(simulation.flows()["right"] - (np.exp(2) - 1) / 5))
        assert [r.time for r in reports] == pytest.approx(0.4 / steps * np.arange(1, steps + 1))
        assert max(r.substeps for r in reports) == 4
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("preset", ["paper", "fast"])
def test_a_weak_preconditioner_is_strengthened(preset):
    weak = {"fill": 0, "overlap": 0, "subdomains": 4, "coarse": False, "tolerance": 1e-6}
    solver = ff.Solver(preset, max_subdivisions=0, petsc={"ksp_max_it": 20}, **weak)
    model = pipe(ff.Inflow(pulse), ff.Pressure(), size=0.125, length=3.0)
    with ff.Simulation(model, 0.01, solver=solver) as simulation:
        assert simulation.advance().strengthened > 0
        assert simulation.flows()["outlet"] == pytest.approx(pulse(0.01), rel=1e-4)


def test_a_large_subdomain_is_never_factorised_unasked():
    def remedies(unknowns):
        plan = make_plan(ff.Solver(), ranks=2, saddle_point=False)
        while plan := plan.strengthened(unknowns):
            yield plan.options["sub_pc_type"]

    assert "lu" in remedies(10_000)
    assert set(remedies(1_000_000)) == {"ilu"}


def test_a_strengthened_preconditioner_is_given_up_when_the_trouble_has_passed(monkeypatch):
    update = Multilevel.update
    used = []

    def fail_at_first(self, ksp, drifted):
        used.append(self._plan)
        ksp.setTolerances(max_it=180 if len(used) > 1 else 0)
        update(self, ksp, drifted)

    monkeypatch.setattr(Multilevel, "update", fail_at_first)
    model = pipe(ff.Inflow(pulse), ff.Pressure(), size=0.125, length=3.0)
    with ff.Simulation(model, 0.01) as simulation:
        assert sum(simulation.advance().strengthened for _ in range(12)) == 1
    assert used[0] == used[-1] != used[1]


def test_gmres_failing_far_from_the_solution_is_not_blamed_on_the_preconditioner(monkeypatch):
    """Full steps from rest to a fast steady flow stray, and ILU breaks down where they lead.

    Whether it also breaks down before they stray depends on rounding.
    """
    escalate = Newton._escalate
    blamed_after_straying = []

    def watched(newton, reason):
        before = newton.counts["strengthened"]
        goes_on = escalate(newton, reason)
        if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE and newton._attempt.rises:
            blamed_after_straying.append(newton.counts["strengthened"] > before)
        return goes_on

    monkeypatch.setattr(Newton, "_escalate", watched)
    model = pipe(ff.Inflow(20, "flat"), ff.Pressure(), size=0.125, length=3.0).decided(
        published=True
    )
    with ff.Simulation(model, None) as simulation:
        simulation.solve_steady()
        assert blamed_after_straying == [False]
        assert simulation.flows()["outlet"] == pytest.approx(20)


def test_a_singular_coarse_level_is_given_up(monkeypatch):
    """On one aggregate that spans both ends, a constant pressure meets no force."""
    monkeypatch.setattr(coarse, "_aggregates", lambda graph, *_: np.zeros(graph.shape[0], int))
    ends = {"left": ff.Pressure(2.0, backflow=0), "right": ff.Pressure(1.0)}
    walls = dict.fromkeys(("top", "bottom"), ff.Slip())
    model = ff.Model(rectangle(1, 1, (2, 2)), ff.Fluid(1, 1), ends | walls)
    with ff.Simulation(model, 0.01, solver=TIGHT) as simulation:
        assert sum(simulation.advance().strengthened for _ in range(40)) > 0
        assert simulation.flows()["right"] == pytest.approx(0.4)


def test_a_newton_limit_is_never_passed_in_silence():
    solver = ff.Solver(max_subdivisions=1, petsc={"snes_max_it": 1})
    with ff.Simulation(pipe(ff.Inflow(200), ff.Pressure()), 0.1, solver=solver) as simulation:
        with pytest.raises(ff.SolveError, match=r"from t = 0 to .*limit of 1 .*near \(.*Try"):
            simulation.advance()
        assert (simulation.time, simulation.steps) == (0, 0)


def test_a_nan_ends_the_run_at_the_last_good_state():
    model = pipe(ff.Inflow(lambda t: pulse(t) if t < 0.0201 else np.nan), ff.Resistance(10))
    with ff.Simulation(model, 0.01) as simulation:
        simulation.run(0.02)
        shear = simulation.wall_shear().x.array.copy()
        with pytest.raises(ff.SolveError, match="not a finite number"):
            simulation.advance()
        assert simulation.time == 0.02
        assert simulation.flows()["inlet"] == pytest.approx(pulse(0.02))
        np.testing.assert_allclose(simulation.wall_shear().x.array, shear, atol=1e-10)


def test_an_inverted_cell_is_found_and_located():
    def crush(X, t):
        return 10 * t * np.outer([1, 0], np.isclose(X[0], 0.5) & np.isclose(X[1], 0.75))

    boundaries = dict.fromkeys(("left", "top", "bottom"), ff.Velocity(lambda x, t: 0 * x))
    boundaries["right"] = ff.Pressure(backflow=0)
    model = ff.Model(rectangle(1, 1, (4, 4)), ff.Fluid(1, 1), boundaries, mesh_displacement=crush)
    with ff.Simulation(model, 0.011) as simulation:
        with pytest.raises(ff.SolveError, match=r"inside out, worst near \(0\.[56]\d*, 0\.[6-9]"):
            simulation.run(0.1)
        assert simulation.time == pytest.approx(0.022)


def test_ctrl_c_inside_a_solve_leaves_a_simulation_that_goes_on():
    calls = []

    def flow(time):
        calls.append(time)
        if calls.count(0.02) == 3:
            calls.append(time)
            signal.raise_signal(signal.SIGINT)
        return pulse(time)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with ff.Simulation(
            pipe(ff.Inflow(flow), ff.Resistance(10)), 0.01, solver=TIGHT
        ) as simulation:
            with pytest.raises(KeyboardInterrupt):
                simulation.run(0.03)
            assert simulation.steps == 1
            simulation.run(0.03)
            found = simulation.pressures()["inlet"]
    finally:
        signal.signal(signal.SIGINT, previous)
    assert found == pytest.approx(
        history(pipe(ff.Inflow(pulse), ff.Resistance(10)), 0.01, 3)[-1, 2]
    )


@pytest.mark.parametrize("solid", [None, WALL], ids=["rigid", "compliant"])
def test_units_position_and_direction_change_neither_answer_nor_effort(solid):
    def run(length, mass, turn):
        """In units of which ``length`` make a centimetre and ``mass`` a gram."""
        domain = distribute(lambda: tube(0.5, 1.5, 0.2, 0.1 if solid else 0, 1))
        x = domain.mesh.geometry.x
        x[:] = length * Rotation.from_rotvec(turn).apply(x + 30 * np.array(turn))
        density, stress, flow = mass / length**3, mass / length, length**3
        ends = {
            "inlet": ff.Inflow(lambda t: flow * pulse(t)),
            "outlet": ff.Resistance(500 * stress / flow),
        }
        wall = solid and replace(solid, density=1.2 * density, young_modulus=3e6 * stress)
        model = ff.Model(
            domain, ff.Fluid(1.06 * density, 0.04 * stress), with_walls(domain, ends), wall
        )
        reports = []
        with ff.Simulation(model, 0.01) as simulation:
            simulation.run(0.3, lambda _, report: reports.append((report.newton, report.gmres)))
        return history(model, 0.01, 2)[-1, 2] / stress, np.sum(reports, axis=0)

    pressure, effort = run(1, 1, [0, 0, 0])
    for other in (run(1e-2, 1e-3, [0, 0, 0]), run(10, 1, [0.3, -1.1, 0.8])):
        assert other[0] == pytest.approx(pressure, rel=1e-7)
        assert other[1] == pytest.approx(effort, rel=0.15)
