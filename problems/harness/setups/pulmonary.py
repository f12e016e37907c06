"""The two-dimensional pulmonary artery of Wu and Cai (2012), with their solver, in cgs units."""

import fsi_forms as fsi
from meshing import distribute, geometries
from problems.harness.experiment import MMHG

LENGTH, RADIUS, THICKNESS = 20.0, 1.0, 0.2
PERIOD, STEP, SCHEME = 0.6, 1e-3, "trapezoidal"
BLOOD = fsi.Fluid(density=1.0, viscosity=0.035)
INFLOW = fsi.Waveform([0, 0.05, 0.125, 0.2, 0.3, 0.45], [6, 32, 60, 36, 8, 6], PERIOD)
OUTLETS = {
    "resistance": fsi.Resistance(15 * MMHG / INFLOW.mean),
    "zero_traction": fsi.Pressure(0),
}
#: Cells of this size, in cm, are as many as the paper's 58,369.
PUBLISHED_SIZE = 0.0207
PUBLISHED = fsi.Solver("paper", overlap=4, subdomain_solver="lu", side="left")


def artery_wall(
    young_modulus: float = 6e5, poisson_ratio: float = 0.48, density: float = 1.2
) -> fsi.Solid:
    """Return the wall. Its tethering γ stands in for the hoop stiffness that a flat wall lacks."""
    hoop = young_modulus / ((1 - poisson_ratio**2) * RADIUS**2)
    return fsi.Solid("solid", density, young_modulus, poisson_ratio, viscosity=1e3, tethering=hoop)


def artery_domain(size: float) -> fsi.Domain:
    """Return the mesh of lumen and walls, with cells of this ``size`` in cm across the lumen."""
    shape = 2 * RADIUS, LENGTH, size, THICKNESS, max(1, round(0.25 / size))
    return distribute(lambda: geometries.planar_artery(*shape, axial_size=2 * size))


def artery_model(
    domain: fsi.Domain,
    outlet: str = "resistance",
    wall: fsi.Solid | None = None,
    blood: fsi.Fluid = BLOOD,
    inflow: fsi.Waveform = INFLOW,
) -> fsi.Model:
    """Return the artery on ``domain``, with the ``outlet`` of that name in ``OUTLETS``."""
    boundaries = {
        "inlet": fsi.Inflow(inflow, "flat"),
        "outlet": OUTLETS[outlet],
        "wall_inlet": fsi.Clamped(),
        "wall_outlet": fsi.Clamped(),
        "wall_outer": fsi.Free(),
    }
    elements = fsi.Discretisation("taylor-hood").decided(published=True)
    return fsi.Model(domain, blood, boundaries, wall or artery_wall(), elements)
