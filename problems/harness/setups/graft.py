"""The bypass graft of Hwang, Wu and Cai, with their elements, scheme and solver, in cgs units."""

import numpy as np

import fsi_forms as fsi
from meshing.geometries.graft import HOST_RADIUS

ELEMENTS = fsi.Discretisation(stabilisation="franca-frey").decided(published=True)
SCHEME = "backward-euler"
#: The size in cm of the paper's 103,625 cells, and its steps in a cycle.
PUBLISHED_SIZE, PUBLISHED_STEPS = 0.036, 432
PUBLISHED = fsi.Solver("paper", schwarz="classical", overlap=1, fill=1)
BLOOD = fsi.Fluid(density=1.05, viscosity=0.035)
STEADY_FLOW, PERIOD, PROXIMAL_SHARE = 1.9, 1 / 1.4, 0.2


def pulse(share: float = 1.0) -> fsi.Waveform:
    """Return a ``share`` of the graft's pulsatile flow, in mL/s."""
    times = PERIOD * np.array([0, 1 / 8, 1 / 4, 1 / 3, 0.47, 2 / 3, 0.85])
    shape = fsi.Waveform(times, [0.22, 1, 0.4, -0.15, 0.16, 0.18, 0.16], PERIOD)
    per_reynolds = np.pi * HOST_RADIUS / 2 * BLOOD.nominal_viscosity / BLOOD.density
    reynolds = 222 + (850 - 222) * (shape.values - shape.mean) / (1 - shape.mean)
    return fsi.Waveform(times, share * per_reynolds * reynolds, PERIOD)


def graft_model(domain: fsi.Domain, steady: bool = False) -> fsi.Model:
    """Return the graft on ``domain``, with the pulsatile or the ``steady`` flow."""
    inflow, proximal = (s * STEADY_FLOW if steady else pulse(s) for s in (1, PROXIMAL_SHARE))
    boundaries = {
        "inlet": fsi.Inflow(inflow, "womersley"),
        "proximal": fsi.Outflow(proximal, "womersley"),
        "distal": fsi.Pressure(0),
        "wall": fsi.NoSlip(),
    }
    return fsi.Model(domain, BLOOD, boundaries, discretisation=ELEMENTS)
