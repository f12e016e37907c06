"""The compliant branching artery of Barker and Cai, with their solver, in cgs units."""

from dataclasses import replace

import numpy as np

import fsi_forms as fsi
from meshing import TaggedMesh, distribute, geometries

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
    side="left",
    jacobian="approximate",
    petsc={"ksp_gmres_restart": 40},
)
_ELEMENTS = fsi.Discretisation("taylor-hood").decided(published=True)


def branch_domain(size: float) -> fsi.Domain:
    """Return the planar mesh of lumen and wall, with cells of this ``size`` in cm."""
    return distribute(
        lambda: geometries.planar_branching(WIDTH, size, THICKNESS, round(0.2 / size))
    )


def inflow(time: float) -> float:
    """Return the inflow at ``time``, which rises smoothly from rest and then stays constant."""
    return FLOW * np.sin(np.pi / 2 * min(time / RAMP, 1)) ** 2


def branch_model(
    domain: fsi.Domain,
    reynolds: float = REYNOLDS,
    wall: fsi.Solid = WALL,
    held: bool = False,
    density: float = DENSITY,
) -> fsi.Model:
    """Return the artery on ``domain``, with the viscosity that gives this ``reynolds`` number.

    The outer surface of the ``wall`` is free, unless it is ``held`` as in the paper. The
    ``density`` is the blood's.
    """
    blood = fsi.Fluid(density, viscosity=density * FLOW / reynolds)
    boundaries = {
        "inlet": fsi.Inflow(inflow),
        "outlet_1": fsi.Pressure(0),
        "outlet_2": fsi.Pressure(0),
        "wall_outer": fsi.Clamped() if held else fsi.Free(),
        **{f"wall_{end}": fsi.Clamped() for end in ("inlet", "outlet_1", "outlet_2")},
    }
    return fsi.Model(domain, blood, boundaries, wall, _ELEMENTS)


def rigid_branch_model(size: float, reynolds: float) -> fsi.Model:
    """Return the lumen alone, with cells of this ``size`` in cm and the final, steady inflow."""

    def lumen() -> TaggedMesh:
        mesh = geometries.planar_branching(WIDTH, size, THICKNESS)
        faces = {name: tag for name, tag in mesh.faces.items() if not name.startswith("wall_")}
        wet, kept = (
            mesh.cell_tags == mesh.regions["fluid"],
            np.isin(mesh.facet_tags, [*faces.values()]),
        )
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

    outlets = dict.fromkeys(("outlet_1", "outlet_2"), fsi.Pressure(0))
    boundaries = {"inlet": fsi.Inflow(FLOW), "interface": fsi.NoSlip(), **outlets}
    blood = fsi.Fluid(DENSITY, viscosity=DENSITY * FLOW / reynolds)
    return fsi.Model(distribute(lumen), blood, boundaries, None, _ELEMENTS)
