"""Turbulent flow in a pipe at a Reynolds number of 5300, where Re_τ = 181.

The pipe is five diameters long. The velocity on a plane near its end is fed back into the inlet at
every step, so that the turbulence sustains itself. Lengths are in diameters, and velocities in the
bulk velocity. The flow is solved without a subgrid model and with the sigma model.

The reference is the direct simulation of El Khoury et al. (2013). It is second-hand, from the file
180_Re_1.dat in BYUignite/ODT. The script checks the mean wall shear and the mean velocity to 8%.

    python problems/turbulent_pipe.py [--models none sigma]
"""

import argparse
import sys
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

import fsi_forms as fsi
from fsi_forms.discrete.spaces import nodal
from meshing import TaggedMesh, distribute
from meshing.geometries import tube
from problems.harness.comparison import Comparison
from problems.harness.script import Script, run

REYNOLDS, FRICTION_VELOCITY, WALL_UNITS = 5300, 0.0683223, 181.054
#: The reference's distances from the wall, in wall units, and its mean velocities there.
DISTANCES = 5.1136, 10.066, 14.899, 20.104, 28.735, 49.619, 70.152, 99.073, 139.84, 181.05
VELOCITIES = 0.3369, 0.5929, 0.7550, 0.8636, 0.9666, 1.0805, 1.1443, 1.2132, 1.2814, 1.3071
LENGTH, FED_BACK = 5.0, 4.25
#: The times that the turbulence takes to develop and to adapt to a model, and that of the means.
DEVELOPING, ADAPTING, AVERAGED = 40.0, 8.0, 22.0
MODELS = {"none": None, "sigma": fsi.Sigma()}


def pipe(fineness: float) -> TaggedMesh:
    """Return the pipe. At a ``fineness`` of 1, its wall cells measure 1.4 by 14 by 30 units."""
    rings, layers = round(14 * fineness), round(8 * fineness)
    # The generator's solid wall serves as boundary layers, which have equally many cells all round.
    mesh = tube(rings, LENGTH, 1, layers, layers, axial_size=0.25 / max(round(3 * fineness), 1))
    widths = np.r_[np.linspace(11.3, 9.6, rings), np.geomspace(8.2, 1.5, layers)]
    radii, ring = np.cumsum([0, *widths]) / widths.sum() / 2, np.hypot(*mesh.points[:, :2].T)
    points = mesh.points.copy()
    points[:, :2] *= (radii[ring.round().astype(int)] / ring.clip(min=1))[:, None]
    tags, faces = mesh.facet_tags.copy(), {f: mesh.faces[f] for f in ("inlet", "outlet")}
    for face, tag in faces.items():
        tags[tags == mesh.faces[f"wall_{face}"]] = tag
    kept = tags != mesh.faces["interface"]
    cells = mesh.cells, mesh.cell_type, np.ones_like(mesh.cell_tags)
    faces["wall"] = mesh.faces["wall_outer"]
    return TaggedMesh(points, *cells, mesh.facets[kept], tags[kept], {"fluid": 1}, faces)


def disturbed(x: np.ndarray) -> np.ndarray:
    """Return the reference's mean flow, with wavy vortices along the pipe that soon break down."""
    r, angle, z = np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]), 2 * np.pi * x[2] / FED_BACK
    mean = np.interp((1 - 2 * r) * WALL_UNITS, [0, *DISTANCES], [0, *VELOCITIES])
    random, s, (radial, around) = np.random.default_rng(0), 2 * r, np.zeros((2, len(r)))
    for waves, lobes in np.ndindex(5, 8):
        phase = (lobes + 2) * angle + waves * z + random.uniform(0, 2 * np.pi)
        size = random.normal() * 0.6 / (lobes + 2)
        radial += size * (lobes + 2) * s**3 * (1 - s) ** 2 * np.cos(phase)
        around -= size * s**3 * (1 - s) * (4 - 6 * s) * np.sin(phase)
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([radial * cos - around * sin, radial * sin + around * cos, mean])


class Feedback:
    """The inlet's velocity, which is that on a plane further down, scaled to the bulk velocity."""

    def __init__(self) -> None:
        self._places: KDTree | None = None
        self._velocities = np.zeros((0, 3))

    def __call__(self, x: np.ndarray, _: float) -> np.ndarray:
        if self._places is None:
            return disturbed(x)
        return self._velocities[self._places.query(x[:2].T)[1]].T

    def follow(self, simulation: fsi.Simulation, points: np.ndarray) -> None:
        """Take the velocity of a ``simulation`` whose nodes are at these ``points``. Collective."""
        plane, comm = np.isclose(points[:, 2], FED_BACK), simulation.model.domain.comm
        rows = np.vstack(
            comm.allgather(np.hstack([points[plane], nodal(simulation.velocity)[plane]]))
        )
        # The plane carries the flow that the inlet had, so this factor stays very near 1.
        factor = np.pi / 4 / abs(simulation.flows()["inlet"])
        self._places, self._velocities = KDTree(rows[:, :2]), rows[:, 3:] * [1, 1, factor]


class Means(NamedTuple):
    """The mean ``velocities`` on rings at some ``distances`` from the wall.

    ``shears`` is the wall shear over the reference's, in time. ``state`` is the run's last one.
    """

    distances: np.ndarray
    velocities: np.ndarray
    shears: np.ndarray
    state: fsi.State


def averages(
    script: Script, domain: fsi.Domain, name: str, step: float, start: fsi.State | None
) -> Means:
    """Run the model of this ``name``, from a turbulent ``start`` or else from a disturbance."""
    inlet, comm = Feedback(), script.comm
    faces = {"inlet": fsi.Velocity(inlet), "outlet": fsi.Pressure(0), "wall": fsi.NoSlip()}
    model = fsi.Model(domain, fsi.Fluid(1.0, 1 / REYNOLDS, MODELS[name]), faces)
    with fsi.Simulation(model, step) as simulation:
        space = simulation.velocity.function_space
        points, owned = space.tabulate_dof_coordinates(), space.dofmap.index_map.size_local
        inside = np.flatnonzero((points[:owned, 2] > 1) & (points[:owned, 2] < FED_BACK))
        distances = ((1 - 2 * np.hypot(*points[inside, :2].T)) * WALL_UNITS).round(4)
        rings = np.unique(np.concatenate(comm.allgather(distances)))
        ring = np.searchsorted(rings, distances)
        counts = comm.allreduce(np.bincount(ring, minlength=len(rings)))

        def means(field: Any) -> np.ndarray:
            return comm.allreduce(np.bincount(ring, nodal(field)[inside, 2], len(rings))) / counts

        if start is None:
            simulation.set_initial(disturbed)
        else:
            simulation.restore(start)
            inlet.follow(simulation, points)
        settled = simulation.time + (ADAPTING if start and not script.quick else 0)
        end = settled + (8 * step if script.quick else AVERAGED if start else DEVELOPING)
        profiles, shears = [], []
        while simulation.time < end - step / 2:
            simulation.advance()
            inlet.follow(simulation, points)
            if simulation.steps % 4 == 0:
                shear = abs(means(simulation.wall_shear())[0]) / FRICTION_VELOCITY**2
                if simulation.time > settled:
                    profiles.append(means(simulation.velocity))
                    shears.append(shear)
                if simulation.steps % 200 == 0:
                    script.say(f"{name}: t = {simulation.time:.1f}, shear / reference {shear:.3f}")
        return Means(rings, np.mean(profiles, axis=0), np.array(shears), simulation.state())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--models", nargs="+", choices=MODELS, default=[*MODELS], help="which to run (default: all)"
    )


def main(script: Script) -> None:
    fineness, curves = 0.3 if script.quick else script.refine, {}
    domain, step = distribute(lambda: pipe(fineness)), 0.02 / fineness
    # The turbulence develops under longer steps. They would damp it too much for the means.
    state = averages(script, domain, "none", 2 * step, None).state
    with Comparison(script) as table:
        for name in script.options.models:
            rings, profile, shears, state = averages(script, domain, name, step, state)
            label, curves[name] = {"none": "no model"}.get(name, name), (rings, profile)
            cells = domain.mesh.topology.index_map(3).size_global
            table.computed(f"{cells:,} tetrahedra, P1-P1", f"Δt = {step:.3g}")
            stress = FRICTION_VELOCITY**2
            table.relative(f"{label}: mean wall shear", stress * shears.mean(), stress, 0.08)
            halves = [half.mean() for half in np.array_split(shears, 2)]
            table.at_most(f"{label}: its change between two halves", np.ptp(halves), None)
            errors = np.interp(DISTANCES, rings, profile) / VELOCITIES - 1
            table.at_most(f"{label}: largest error of the mean velocity", abs(errors).max(), 0.08)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for name, (rings, profile) in curves.items():
            axes.semilogx(rings[1:], profile[1:], label=name)
        axes.plot(DISTANCES, VELOCITIES, "ko", markersize=4, label="El Khoury et al.")
        axes.set(xlabel="distance from the wall, in wall units", ylabel="mean / bulk velocity")
        axes.legend()

    script.figure("profile", draw, (5, 3.2))


if __name__ == "__main__":
    sys.exit(run(main, add_arguments=add_arguments))
