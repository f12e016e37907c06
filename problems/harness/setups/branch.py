"""The compliant branching artery of Barker and Cai, with their solver, in cgs units."""

import numpy as np

import fsi_forms as fsi
from meshing import distribute, geometries

WIDTH, THICKNESS = 1.0, 0.15
REYNOLDS, DENSITY = 132.02, 1.0
#: The flow in cm²/s. With it, this Reynolds number gives the viscosity of blood, 0.035 P.
FLOW = 4.62
WALL = fsi.Solid("solid", 1.2, 1e5, 0.3, mass_damping=0.1, stiffness_damping=0.01)
STEP, SCHEME, RAMP = 0.01, "trapezoidal", 2.0
#: Cells of this size, in cm, give the paper's smallest problem, of a million unknowns.
PUBLISHED_SIZE = 0.0117
PUBLISHED = fsi.Solver(
    "paper",
    schwarz="classical",
    overlap=2,
    subdomain_solver="lu",
    jacobian="approximate",
    petsc={"ksp_gmres_restart": 40},
)


def branch_domain(size: float) -> fsi.Domain:
    """Return the planar mesh of lumen and wall, with cells of this ``size`` in cm."""
    return distribute(
        lambda: geometries.planar_branching(WIDTH, size, THICKNESS, round(0.2 / size))
    )


def inflow(time: float) -> float:
    """Return the inflow at ``time``, which rises smoothly from rest and then stays constant."""
    return FLOW * np.sin(np.pi / 2 * min(time / RAMP, 1)) ** 2


def branch_model(
    domain: fsi.Domain, reynolds: float = REYNOLDS, wall: fsi.Solid = WALL
) -> fsi.Model:
    """Return the artery on ``domain``, with the viscosity that gives this ``reynolds`` number."""
    blood = fsi.Fluid(DENSITY, viscosity=DENSITY * FLOW / reynolds)
    boundaries = {
        "inlet": fsi.Inflow(inflow),
        "outlet_1": fsi.Pressure(0),
        "outlet_2": fsi.Pressure(0),
        "wall_outer": fsi.Free(),
        **{f"wall_{end}": fsi.Clamped() for end in ("inlet", "outlet_1", "outlet_2")},
    }
    return fsi.Model(
        domain, blood, boundaries, wall, fsi.Discretisation("taylor-hood").decided(published=True)
    )
