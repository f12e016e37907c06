"""Turbulent flow in a pipe at a Reynolds number of 5300, where Re_τ = 181.

The velocity three diameters behind the inlet is fed back into the inlet at every step, so that the
turbulence sustains itself. Lengths are in diameters, and velocities in the bulk velocity. The
turbulence develops on a coarse mesh. The flow is then solved on a fine one, without a subgrid model
and with the sigma model.

The reference is the direct simulation of El Khoury et al. (2013). It is second-hand, from the file
180_Re_1.dat in BYUignite/ODT. The script checks the mean wall shear and the mean velocity to 8%.

    python problems/turbulent_pipe.py [--models none sigma]

Gallery:
    section: Published benchmarks
    title: Turbulent pipe
    results: evidence/validation.md#turbulent-pipe
    picture: images/turbulent_pipe_profile.png
    caption: The mean velocity, against a direct simulation.
"""

import argparse
import sys
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import griddata
from scipy.spatial import KDTree

import fsi_forms as ff
from fsi_forms.discrete.spaces import nodal
from meshing import TaggedMesh, distribute
from problems.harness.comparison import Comparison
from problems.harness.script import Script, run

# isort: split
from dolfinx import fem

#: The reference's Reynolds number, its friction velocity, and its radius in wall units.
REYNOLDS = 5300
FRICTION_VELOCITY = 0.0683223
WALL_UNITS = 181.054
#: The reference's distances from the wall, in wall units, and its mean velocities there.
DISTANCES = 5.1136, 10.066, 14.899, 20.104, 28.735, 49.619, 70.152, 99.073, 139.84, 181.05
VELOCITIES = 0.3369, 0.5929, 0.7550, 0.8636, 0.9666, 1.0805, 1.1443, 1.2132, 1.2814, 1.3071
#: The distances from the wall at which our velocity is averaged.
CIRCLES = np.union1d(DISTANCES, np.geomspace(2, 170, 40))
#: The pipe's length, and the place whose velocity is fed back into the inlet.
LENGTH = 3.5
FED_BACK = 3.0
#: The times that the turbulence takes to develop and to adapt, and that of the means.
DEVELOPING = 40.0
ADAPTING = 8.0
AVERAGED = 30.0
#: The flow is sampled once in so many steps. An even number would not average out what alternates.
SAMPLED_EVERY = 5
MODELS = {"none": None, "sigma": ff.Sigma()}


def pipe(fineness: float) -> TaggedMesh:
    """Return hexahedra. At a ``fineness`` of 1, the wall's measure 1.5 by 10 by 11 wall units."""
    section, quadrilaterals, rim = _section(round(28 * fineness), round(15 * fineness))
    count = len(section)
    levels = np.linspace(0, LENGTH, 7 * max(round(16 * fineness), 1) + 1)
    points = np.column_stack([np.tile(section, (len(levels), 1)), levels.repeat(count)])
    slices = count * np.arange(len(levels) - 1)[:, None, None]
    following = np.roll(rim, -1)
    cells = (np.hstack([quadrilaterals, quadrilaterals + count]) + slices).reshape(-1, 8)
    wall = np.column_stack([rim, following, following + count, rim + count]) + slices
    facets = [quadrilaterals, quadrilaterals + len(points) - count, wall.reshape(-1, 4)]
    faces = {"inlet": 11, "outlet": 12, "wall": 13}
    tags = np.repeat([*faces.values()], [*map(len, facets)])
    regions = np.ones(len(cells), np.int32)
    return TaggedMesh(
        points, cells, "hexahedron", regions, np.vstack(facets), tags, {"fluid": 1}, faces
    )


def _section(side: int, layers: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points, the quadrilaterals and the rim's nodes of the pipe's cross-section.

    A rounded square of ``side`` by ``side`` cells lies in the middle, inside so many ``layers``.
    """
    x, y = np.meshgrid(*[np.linspace(-1, 1, side + 1)] * 2, indexing="ij")
    core = 0.26 * np.stack([x * np.sqrt(1 - 0.3 * y**2), y * np.sqrt(1 - 0.3 * x**2)], axis=-1)
    grid = np.arange(x.size).reshape(x.shape)
    core = core.reshape(-1, 2)
    edge = np.r_[grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]]
    circle = np.exp(2j * np.pi * (np.arange(4 * side) / (4 * side) - 3 / 8)) / 2
    widths = np.geomspace(16, 1.5, layers).clip(max=10)
    shares = (np.cumsum(widths) / widths.sum())[:, None, None]
    outer = (1 - shares) * core[edge] + shares * np.column_stack([circle.real, circle.imag])
    rings = np.vstack([edge, len(core) + np.arange(layers * len(edge)).reshape(layers, -1)])
    closed = np.hstack([rings, rings[:, :1]])
    quadrilaterals = [
        np.stack([each[:-1, :-1], each[1:, :-1], each[1:, 1:], each[:-1, 1:]], -1).reshape(-1, 4)
        for each in (grid, closed)
    ]
    return np.vstack([core, outer.reshape(-1, 2)]), np.vstack(quadrilaterals), rings[-1]


def disturbed(x: np.ndarray) -> np.ndarray:
    """Return the reference's mean flow, with wavy vortices along the pipe that soon break down."""
    r = np.hypot(x[0], x[1])
    angle = np.arctan2(x[1], x[0])
    z = 2 * np.pi * x[2] / FED_BACK
    mean = np.interp((1 - 2 * r) * WALL_UNITS, [0, *DISTANCES], [0, *VELOCITIES])
    random = np.random.default_rng(0)
    s = 2 * r
    (radial, around) = np.zeros((2, len(r)))
    for waves, lobes in np.ndindex(5, 8):
        phase = (lobes + 2) * angle + waves * z + random.uniform(0, 2 * np.pi)
        size = random.normal() * 0.6 / (lobes + 2)
        radial += size * (lobes + 2) * s**3 * (1 - s) ** 2 * np.cos(phase)
        around -= size * s**3 * (1 - s) * (4 - 6 * s) * np.sin(phase)
    cos = np.cos(angle)
    sin = np.sin(angle)
    return np.array([radial * cos - around * sin, radial * sin + around * cos, mean])


class Feedback:
    """The inlet's velocity, which is that on a plane further down, scaled to the bulk velocity.

    It is the mean of the last two steps. The trapezoidal rule does not damp a divergence that
    alternates from step to step, and feeding that back would keep it alive.
    """

    def __init__(self) -> None:
        self._places: KDTree | None = None
        self._latest: deque[np.ndarray] = deque(maxlen=2)

    def __call__(self, x: np.ndarray, _: float) -> np.ndarray:
        if self._places is None:
            return disturbed(x)
        _, nearest = self._places.query(x[:2].T)
        return np.mean(self._latest, axis=0)[nearest].T

    def follow(self, simulation: ff.Simulation, points: np.ndarray) -> None:
        """Take the velocity of a ``simulation`` whose nodes are at these ``points``. Collective."""
        plane = np.isclose(points[:, 2], FED_BACK)
        comm = simulation.model.domain.comm
        rows = np.vstack(
            comm.allgather(np.hstack([points[plane], nodal(simulation.velocity)[plane]]))
        )
        # The plane carries the flow that the inlet had, so this factor stays very near 1.
        factor = np.pi / 4 / abs(simulation.flows()["inlet"])
        self._places = KDTree(rows[:, :2])
        self._latest.append(rows[:, 3:] * [1, 1, factor])


class Means(NamedTuple):
    """The mean ``velocities`` on the `CIRCLES`.

    ``shears`` is the wall shear over the reference's, in time. ``last`` is the final velocity.
    """

    velocities: np.ndarray
    shears: np.ndarray
    last: fem.Function


def on_circles(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the means on the `CIRCLES` of ``values`` at some ``places`` in the cross-section.

    Every angle must count equally, because a streak may stay in its place for the whole run. The
    nodes at one distance from the wall lie at only some angles, so the values are interpolated.
    """
    places, line = np.unique(places.round(9), axis=0, return_inverse=True)
    along = np.bincount(line, values) / np.bincount(line)
    circles = np.outer((1 - CIRCLES / WALL_UNITS) / 2, np.exp(2j * np.pi * np.arange(720) / 720))
    return griddata(places, along, (circles.real, circles.imag), fill_value=0).mean(axis=1)


def transferred(velocity: fem.Function, space: fem.FunctionSpace) -> fem.Function:
    """Return a ``velocity`` in the ``space`` of another mesh. Collective."""
    cells = np.arange(space.mesh.topology.index_map(3).size_local, dtype=np.int32)
    places = fem.create_interpolation_data(space, velocity.function_space, cells, 1e-8)
    result = fem.Function(space)
    result.interpolate_nonmatching(velocity, cells, places)
    result.x.scatter_forward()
    return result


def averages(
    script: Script, domain: ff.Domain, name: str, step: float, start: fem.Function | None
) -> Means:
    """Run the model of this ``name``, from a turbulent ``start`` or else from a disturbance."""
    inlet = Feedback()
    comm = script.comm
    faces = {"inlet": ff.Velocity(inlet), "outlet": ff.Pressure(0), "wall": ff.NoSlip()}
    model = ff.Model(domain, ff.Fluid(1.0, 1 / REYNOLDS, MODELS[name]), faces)
    # BDF2 damps the smaller eddies, which lowers the wall's shear.
    with ff.Simulation(model, step, "trapezoidal") as simulation:
        space = simulation.velocity.function_space
        points = space.tabulate_dof_coordinates()
        owned = space.dofmap.index_map.size_local
        inside = np.flatnonzero((points[:owned, 2] > 0.5) & (points[:owned, 2] < FED_BACK))
        wall = inside[np.isclose(np.hypot(*points[inside, :2].T), 0.5)]
        if start is None:
            simulation.set_initial(disturbed)
        else:
            simulation.set_initial(transferred(start, space))
            inlet.follow(simulation, points)
        settled = 0 if start is None or script.quick else ADAPTING
        span = DEVELOPING if start is None else AVERAGED
        end = 2 * SAMPLED_EVERY * step if script.quick else settled + span
        sums = np.zeros(len(inside))
        shears = []
        while simulation.time < end - step / 2:
            simulation.advance()
            inlet.follow(simulation, points)
            if simulation.steps % SAMPLED_EVERY == 0:
                stresses = np.concatenate(comm.allgather(nodal(simulation.wall_shear())[wall, 2]))
                shear = abs(stresses.mean()) / FRICTION_VELOCITY**2
                if simulation.time > settled:
                    sums += nodal(simulation.velocity)[inside, 2]
                    shears.append(shear)
                if simulation.steps % (20 * SAMPLED_EVERY) == 0:
                    script.say(f"{name}: t = {simulation.time:.1f}, shear / reference {shear:.3f}")
        rows = np.vstack(comm.allgather(np.column_stack([points[inside, :2], sums / len(shears)])))
        return Means(on_circles(rows[:, :2], rows[:, 2]), np.array(shears), simulation.velocity)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--models", nargs="+", choices=MODELS, default=[*MODELS], help="which to run (default: all)"
    )


def main(script: Script) -> None:
    fineness = 0.3 if script.quick else script.refine
    curves = {}
    domain = distribute(lambda: pipe(fineness))
    step = 0.02 / fineness
    last = averages(script, distribute(lambda: pipe(0.6 * fineness)), "none", 2 * step, None).last
    with Comparison(script) as table:
        for name in script.options.models:
            profile, shears, last = averages(script, domain, name, step, last)
            label = "no model" if name == "none" else name
            curves[name] = profile
            cells = domain.mesh.topology.index_map(3).size_global
            table.computed(f"{cells:,} hexahedra, P1-P1", f"trapezoidal, Δt = {step:.3g}")
            stress = FRICTION_VELOCITY**2
            table.relative(f"{label}: mean wall shear", stress * shears.mean(), stress, 0.08)
            halves = [half.mean() for half in np.array_split(shears, 2)]
            table.at_most(f"{label}: its change between two halves", np.ptp(halves), None)
            errors = np.interp(DISTANCES, CIRCLES, profile) / VELOCITIES - 1
            table.at_most(f"{label}: largest error of the mean velocity", abs(errors).max(), 0.08)

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for name, profile in curves.items():
            axes.semilogx(CIRCLES, profile, label=name)
        axes.plot(DISTANCES, VELOCITIES, "ko", markersize=4, label="El Khoury et al.")
        axes.set(xlabel="distance from the wall, in wall units", ylabel="mean / bulk velocity")
        axes.legend()

    script.figure("profile", draw, (5, 3.2))


if __name__ == "__main__":
    sys.exit(run(main, add_arguments=add_arguments))
