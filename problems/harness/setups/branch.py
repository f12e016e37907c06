"""The compliant branching artery of Barker and Cai, with their solver, in cgs units."""

from dataclasses import replace

import numpy as np

import fsi_forms as ff
from meshing import TaggedMesh, distribute, geometries

#: The paper gives no sizes or densities, so these are ours.
WIDTH = 1.0
THICKNESS = 0.15
DENSITY = 1.0
#: The paper's Reynolds number.
REYNOLDS = 132.02
#: The flow in cm²/s. With it, this Reynolds number gives the viscosity of blood, 0.035 P.
FLOW = 4.62
#: The law, the moduli and the damping are the paper's, and so are the time step and its scheme.
WALL = ff.Solid("solid", 1.2, 1e5, 0.3, "linear", mass_damping=0.1, stiffness_damping=0.01)
STEP = 0.01
SCHEME = "trapezoidal"
#: The inflow rises from rest in so many seconds.
RAMP = 2.0
#: Cells of this size, in cm, give the paper's smallest problem, of a million unknowns.
PUBLISHED_SIZE = 0.0117
PUBLISHED = ff.Solver(
    "paper",
    schwarz="classical",
    overlap=2,
    subdomain_solver="lu",
    side="left",
    jacobian="approximate",
    petsc={"ksp_gmres_restart": 40},
)
_ELEMENTS = ff.Discretisation("taylor-hood").decided(published=True)


def branch_domain(size: float, elongation: float = 1.0) -> ff.Domain:
    """Return lumen and wall in cells of this ``size`` in cm, with this ``elongation``."""
    layers = max(round(0.2 / size), 1)
    return distribute(
        lambda: geometries.planar_branching(WIDTH, size, THICKNESS, layers, elongation)
    )


def inflow(time: float) -> float:
    """Return the inflow at ``time``, which rises smoothly from rest and then stays constant."""
    return FLOW * np.sin(np.pi / 2 * min(time / RAMP, 1)) ** 2


def branch_model(
    domain: ff.Domain,
    reynolds: float = REYNOLDS,
    wall: ff.Solid = WALL,
    held: bool = False,
    density: float = DENSITY,
    inflow_factor: float = 1.0,
) -> ff.Model:
    """Return the artery on ``domain``, with the viscosity that gives this ``reynolds`` number.

    The outer surface of the ``wall`` is free, unless it is ``held`` as in the paper. The
    ``density`` is the blood's. An ``inflow_factor`` multiplies the flow and the Reynolds number.
    """
    blood = ff.Fluid(density, viscosity=density * FLOW / reynolds)
    boundaries = {
        "inlet": ff.Inflow(lambda time: inflow_factor * inflow(time), "parabolic"),
        "outlet_1": ff.Pressure(0),
        "outlet_2": ff.Pressure(0),
        "wall_outer": ff.Clamped() if held else ff.Free(),
        **{f"wall_{end}": ff.Clamped() for end in ("inlet", "outlet_1", "outlet_2")},
    }
    return ff.Model(domain, blood, boundaries, wall, _ELEMENTS)


def rigid_branch_model(size: float, reynolds: float) -> ff.Model:
    """Return the lumen alone, with cells of this ``size`` in cm and the final, steady inflow."""

    def lumen() -> TaggedMesh:
        mesh = geometries.planar_branching(WIDTH, size, THICKNESS)
        faces = {name: tag for name, tag in mesh.faces.items() if not name.startswith("wall_")}
        wet = mesh.cell_tags == mesh.regions["fluid"]
        kept = np.isin(mesh.facet_tags, [*faces.values()])
        used, cells = np.unique(mesh.cells[wet], return_inverse=True)
        return replace(
            mesh,
            points=mesh.points[used],
            cells=cells.reshape(wet.sum(), -1),
            cell_tags=mesh.cell_tags[wet],
            facets=np.searchsorted(used, mesh.facets[kept]),
            facet_tags=mesh.facet_tags[kept],
            regions={"fluid": mesh.regions["fluid"]},
            faces=faces,
        )

    outlets = dict.fromkeys(("outlet_1", "outlet_2"), ff.Pressure(0))
    boundaries = {"inlet": ff.Inflow(FLOW, "parabolic"), "interface": ff.NoSlip(), **outlets}
    blood = ff.Fluid(DENSITY, viscosity=DENSITY * FLOW / reynolds)
    return ff.Model(distribute(lumen), blood, boundaries, None, _ELEMENTS)
