"""When one cycle after a lead-in is enough, and how many cycles an unstable flow needs."""

import numpy as np

from postprocess.analysis import settling

STEPS = 50
CALM = {"curvature": 0.03, "roughness": 1.5}
ROUGH = {"curvature": 0.1, "roughness": 8.0, "tawss_change": 0.1}


def state(shear_by_cycle, resolution, pressure_at_0=100.0, **entries):
    """Return the state of a sine whose mean wall shear is given for each cycle."""
    time = np.arange(1, STEPS * len(shear_by_cycle) + 1) / STEPS
    wave = np.sin(2 * np.pi * time)
    table = {"time": time, "in.flow": 2 + wave, "in.pressure": 100 + 10 * wave}
    table["wall_shear_mean"] = np.repeat(shear_by_cycle, STEPS) + wave
    lead_in = {"in.flow": 2.0, "in.pressure": pressure_at_0, "wall_shear_mean": shear_by_cycle[0]}
    summary = {"start": 0, "period": 1, "step": 1 / STEPS, "openings": {"in": {}}}
    summary |= {"time_constant": 0, "lead_in": lead_in, "time_resolution": resolution}
    return settling.state(table, summary | {"notes": {}} | entries)


def test_one_cycle_is_periodic_only_if_it_ends_as_it_began():
    assert state([5], CALM) == "periodic"
    assert state([5], CALM, pressure_at_0=98) == "unsettled"


def test_a_level_that_only_serves_need_not_repeat_its_shear_as_closely():
    lead_in = {"in.flow": 2.0, "in.pressure": 100.0, "wall_shear_mean": 5.12}
    serves = {settling.SERVES: True}
    assert state([5], CALM, lead_in=lead_in) == "unsettled"
    assert state([5], CALM, lead_in=lead_in, notes=serves) == "periodic"
    assert state([5], CALM, pressure_at_0=98, notes=serves) == "unsettled"


def test_a_small_drift_counts_for_as_long_as_the_outlets_charge():
    assert state([5], CALM, pressure_at_0=99.5) == "periodic"
    assert state([5], CALM, pressure_at_0=99.5, time_constant=5) == "unsettled"


def test_one_cycle_with_eddies_is_enough_if_they_repeated_on_the_level_below():
    notes = {settling.EDDIES_REPEAT: True}
    assert state([5], ROUGH, notes=notes) == "periodic"
    assert state([5], ROUGH, pressure_at_0=98, notes=notes) == "unsettled"


def test_an_unstable_flow_is_averaged_until_its_mean_is_known():
    assert state([5], ROUGH) == "unsettled"
    assert state([5, 5.05], ROUGH, averaged_cycles=2) == "irregular"
    # Two cycles that differ by 4% have a standard error of 2%, and six such have one of 0.9%.
    assert state([5, 5.2], ROUGH, averaged_cycles=2) == "unsettled"
    assert state([5, 5.2] * 3, ROUGH, averaged_cycles=6) == "irregular"
