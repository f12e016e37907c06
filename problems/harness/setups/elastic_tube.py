"""The elastic tube with a pressure pulse of 10 mmHg and 3 ms at its inlet, in cgs units."""

from fsi_forms import (
    Clamped,
    Discretisation,
    Domain,
    Fluid,
    Free,
    Model,
    Pressure,
    Slip,
    Solid,
    Solver,
)
from meshing import distribute, geometries

RADIUS, LENGTH, THICKNESS = 0.5, 5.0, 0.1
PULSE, DURATION = 13_332.0, 3e-3
#: The peak radial displacement at mid-length in mm, and its time in ms (Tuković et al., 2018).
PEAK, PEAK_TIME = 0.15694, 7.23
#: The time step in seconds, and the solver, of Wu and Cai (2013).
STEP = 1e-4
PUBLISHED = Solver("paper", subdomain_solver="lu")
#: Cells of this size, in cm, are as many in the whole tube as the paper's 2.41 million.
PUBLISHED_SIZE = 0.025


def pulse_model(
    domain: Domain,
    discretisation: Discretisation | None = None,
    law: str = "linear",
    backflow: float = 0.0,
) -> Model:
    """Return the problem with this wall ``law``, on a whole or a quarter `tube`.

    The benchmark prescribes the static pressure at the inlet, so ``backflow`` stabilisation is off.
    """

    def pulse(time: float) -> float:
        return PULSE if time < DURATION * (1 + 1e-9) else 0.0

    boundaries = {
        "inlet": Pressure(pulse, backflow=backflow),
        "outlet": Pressure(0, backflow=backflow),
        "wall_inlet": Clamped(),
        "wall_outlet": Clamped(),
        "wall_outer": Free(),
        **{face: Slip() for face in domain.faces if "symmetry" in face},
    }
    wall = Solid("solid", density=1.2, young_modulus=3e6, poisson_ratio=0.3, law=law)
    return Model(domain, Fluid(density=1.0, viscosity=0.03), boundaries, wall, discretisation)


def pulse_domain(size: float, quarter: bool = True) -> Domain:
    """Return the tube or a ``quarter`` of it, with linear cells of this ``size`` in cm."""
    shape = RADIUS, LENGTH, size, THICKNESS, max(1, round(1.5 * THICKNESS / size))
    axial = (1.2 if quarter else 0.96) * size
    return distribute(lambda: geometries.tube(*shape, axial_size=axial, quarter=quarter))
