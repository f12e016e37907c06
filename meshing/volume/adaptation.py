"""Cell sizes that follow a flow which was computed on a coarser mesh of the same vessel.

Linear elements of size h miss the velocity by about h² times its curvature, so the core's cells are
small where that is large. The wall's triangles and its layers follow the shear. The number of cells
follows from the Reynolds number and from how much the flow bends. Those two hardly depend on the
coarser mesh, so that a series of refinements is one family of meshes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from meshing.limits import check_fits_in_memory
from meshing.options import Options
from meshing.triangles.open_ends import End
from meshing.triangles.surface import Array, Surface, lengths
from meshing.vessel import Vessel
from meshing.volume.computed import ComputedFlow
from meshing.volume.core import SizeField
from meshing.volume.flow import WallFlow
from meshing.volume.layers import SHARE_OF_RADIUS, layer_count
from meshing.volume.remesh import resampled
from meshing.volume.shape import Shape
from meshing.volume.sizing import Sizes, graded, refined_edges, shell_cells, slope_limited

__all__ = ["ComputedFlow", "adapted_sizes", "expected_cells"]


class Resolution(NamedTuple):
    """Edges per radius: their mean for an ordinary flow, and their least and greatest number."""

    mean: float
    least: float
    most: float


# These values were chosen on steady flows in a carotid and an aneurysm, for the least error of the
# wall shear stress on patches with a given number of nodes.
CORE = Resolution(mean=7.5, least=3.0, most=25.0)
WALL = Resolution(mean=4.3, least=3.0, most=14.0)
# The resolutions grow as these powers of the velocity's curvature, the shear, the convective
# acceleration and the radius. The first is the best one for the velocity's mean square error.
# The last gives a wide vessel more edges per radius, because it holds more of the wall.
CORE_POWERS = {"curvature": 2 / 7, "bending": 0.12, "radius": 0.3}
WALL_POWERS = {"shear": 0.15, "bending": 0.2, "radius": 0.5}
# Shear below this share of its mean asks for no larger cells.
LEAST_SHEAR = 0.1
# Nor does a bending R |(u·∇)u| / |u|² below this, which a coarse mesh shows in a straight tube.
LEAST_BENDING = 0.015
# The first layer is this many times as thick as in a mesh that knows only an estimate of the flow.
THICKER_LAYERS = 1.4
# The number of layers is even, so that a mesh of half the refinement has half as many.
FEW_LAYERS = 4
MANY_LAYERS = 6
# The pressure at an inlet is sensitive to how well the cells at its cap hold the inflow's profile.
# So they have these edges per radius, to a depth of this share of the radius.
INLET_CORE = 16.0
INLET_WALL = 7.5
INLET_DEPTH = 0.2
# An aneurysm's own shear is wanted, however little it adds to the vessel's. So its wall and its
# core have these edges per radius at least.
SAC_WALL = 6.0
SAC_CORE = 9.0
# The effort multiplies every resolution. It is 1 where the Reynolds number of the flow's bending,
# Re R |(u·∇)u| / |u|², is this, and grows as its fourth root, within a range.
ORDINARY_BENDING = 85.0
EFFORTS = (0.92, 1.5)
MOST_CELLS = 400_000
# That Reynolds number is the peak's, and a heartbeat spends most of its time far below its peak. A
# steady flow does not, so every flow counts as if its peak were this many times its mean at least.
LEAST_PULSATILITY = 2.0
# The curvature within this share of the radius from the wall is left to the layers.
WALL_ZONE = 0.2
CORE_SLOPE = 0.3
# Beside the layers, cells under this share of the wall's edge length would leave slivers.
FINEST_BESIDE_LAYERS = 0.5
# gmsh makes this many tetrahedra in a cube of the size that a field asks for.
CELLS_PER_FIELD_CUBE = 4.5


@dataclass(frozen=True)
class _Lumen:
    """The nodes of a computed flow, seen from the wall.

    Attributes:
        nearest: the point of the wall that is nearest to each node.
        radius: the lumen's radius there.
        depth: the node's distance from the wall, as a share of that radius.
        weights: the node's weight in a mean over the core, in which each branch counts as its
            wall's area does.
    """

    nearest: Array
    radius: Array
    depth: Array
    weights: Array

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.weights))


def adapted_sizes(
    shape: Shape, vessel: Vessel, flow: WallFlow, computed: ComputedFlow, options: Options
) -> Sizes:
    """Return the sizes that give the wall shear stress and the pressure drop at the least cost.

    Args:
        shape: the vessel's shape.
        vessel: the vessel, with its ends and its aneurysms.
        flow: the estimate of the flow along ``shape.wall``, which gives the scales.
        computed: the flow on a coarser mesh.
        options: their refinement divides every size, and their number of layers is kept.

    Raises:
        InputError: if the mesh would not fit in memory.
    """
    wall = shape.wall
    ends = vessel.ends
    areas = wall.point_areas
    if options.layers is None:
        options = replace(options, layers=_layers(shape, flow, areas, options))
    lumen = _lumen(shape, computed)
    mean_shear = _relative_shear(wall, areas, computed, computed.mean_shear)
    peak_shear = _relative_shear(wall, areas, computed, computed.peak_shear)
    importance = areas * mean_shear

    # A sheared flow is linear up to a height that varies as the cube root of length over shear, as
    # in Lévêque's solution. The estimate gives that height's mean.
    height = np.cbrt(shape.lumen_radius / peak_shear)
    scale = np.exp(np.average(np.log(flow.boundary_layer / height), weights=importance))
    boundary_layer = THICKER_LAYERS * scale * height

    bending = _bending(computed, lumen)
    wall_shares = _wall_shares(shape, areas, mean_shear, computed.points, bending)
    core_shares = _core_shares(computed, lumen, bending)
    on_sac = vessel.sac_numbers_at(wall.points) > 0
    wall_shares = np.maximum(wall_shares, on_sac * SAC_WALL / WALL.mean)
    core_shares = np.maximum(core_shares, on_sac[lumen.nearest] * SAC_CORE / CORE.mean)
    core_volumes = computed.volumes * (lumen.depth > SHARE_OF_RADIUS)

    def sizes_for(effort: float) -> tuple[Array, Array]:
        edges = shape.lumen_radius / _resolution(WALL, effort * wall_shares)
        core = lumen.radius / _resolution(CORE, effort * core_shares)
        core = np.minimum(core, computed.longest_edges)
        return np.minimum(edges, shape.radius / WALL.least), core

    def cells(edges: Array, core: Array, options: Options) -> float:
        shells = layer_count(boundary_layer, edges, areas, options) + options.cells_through_wall
        inside = CELLS_PER_FIELD_CUBE * core_volumes @ (options.refinement / core) ** 3
        return inside + shell_cells(shells, edges / options.refinement, areas)

    reynolds = np.average(flow.reynolds, weights=importance)
    reynolds *= max(LEAST_PULSATILITY / _pulsatility(computed), 1)
    effort = np.clip((reynolds * lumen.mean(bending) / ORDINARY_BENDING) ** 0.25, *EFFORTS)
    unrefined = replace(options, refinement=1.0)
    for share in 0.98 ** np.arange(50):
        edges, core = sizes_for(share * effort)
        if cells(edges, core, unrefined) <= MOST_CELLS:
            break
    check_fits_in_memory(cells(edges, core, options))

    edges = graded(wall, _finer_at_inlets(edges, wall.points, ends, INLET_WALL))
    core = _finer_at_inlets(core, computed.points, ends, INLET_CORE)
    below_layers = np.maximum(lumen.depth - SHARE_OF_RADIUS, 0) * lumen.radius
    finest = FINEST_BESIDE_LAYERS * edges[lumen.nearest] - CORE_SLOPE * below_layers
    core = _graded_core(computed, np.maximum(core, finest))
    return Sizes(
        edges=refined_edges(wall, edges, shape.radius, options.refinement),
        layers=layer_count(boundary_layer, edges, areas, options),
        boundary_layer=boundary_layer,
        refinement=options.refinement,
        core=SizeField(computed.points, computed.cells, core / options.refinement),
    )


def expected_cells(shape: Shape, flow: WallFlow, options: Options) -> float:
    """Return about how many cells `adapted_sizes` will ask for, before any flow is computed."""
    areas = shape.wall.point_areas
    radius = shape.lumen_radius
    layers = options.layers or _layers(shape, flow, areas, options)
    core_volumes = areas * radius / 2 * (1 - SHARE_OF_RADIUS) ** 2

    def cells(wall: float, core: float) -> float:
        inside = CELLS_PER_FIELD_CUBE * core_volumes @ (core / radius) ** 3
        return inside + shell_cells(layers + options.cells_through_wall, radius / wall, areas)

    effort = float(np.mean(EFFORTS))
    usual = min(cells(effort * WALL.mean, effort * CORE.mean), MOST_CELLS)
    return max(usual, cells(WALL.least, CORE.least)) * options.refinement**3


def _layers(shape: Shape, flow: WallFlow, areas: Array, options: Options) -> int:
    """Return the number of layers before refinement, which the computed flow must not change."""
    edges = shape.lumen_radius / WALL.mean
    unrefined = replace(options, refinement=1.0)
    needed = layer_count(THICKER_LAYERS * flow.boundary_layer, edges, areas, unrefined)
    return FEW_LAYERS if needed < MANY_LAYERS else MANY_LAYERS


def _lumen(shape: Shape, computed: ComputedFlow) -> _Lumen:
    distance, nearest = KDTree(shape.wall.points).query(computed.points)
    radius = shape.lumen_radius[nearest]
    depth = distance / radius
    # The nodes near the wall keep a little weight, so that every mean is defined.
    weights = np.where(depth > WALL_ZONE, 1, 1e-3) * computed.volumes / radius
    return _Lumen(nearest, radius, depth, weights)


def _relative_shear(wall: Surface, areas: Array, computed: ComputedFlow, shear: Array) -> Array:
    """Return a ``shear`` at the points of ``wall``, smoothed and as a share of its mean."""
    shear = resampled(computed.wall_points, shear, wall.points)
    for _ in range(4):
        shear = wall.neighbours @ shear
    return shear / np.average(shear, weights=areas) + LEAST_SHEAR


def _pulsatility(computed: ComputedFlow) -> float:
    """Return how many times its mean the wall shear is at its peak."""
    return float(computed.peak_shear.sum() / computed.mean_shear.sum())


def _bending(computed: ComputedFlow, lumen: _Lumen) -> Array:
    """Return the convective acceleration at each node, over the core's mean of ``|u|² / R``."""
    convection = computed.convection
    for _ in range(3):
        convection = computed.averaged(convection, computed.volumes)
    return convection / lumen.mean(computed.speed**2 / lumen.radius)


def _wall_shares(shape: Shape, areas: Array, shear: Array, nodes: Array, bending: Array) -> Array:
    """Return the wall's resolution, relative to the uniform one that gives as many triangles."""
    wall = shape.wall
    below = wall.points - WALL_ZONE * shape.radius[:, None] * wall.point_normals
    shares = shear ** WALL_POWERS["shear"]
    shares *= (resampled(nodes, bending, below) + LEAST_BENDING) ** WALL_POWERS["bending"]
    shares *= shape.lumen_radius ** WALL_POWERS["radius"]
    return shares / np.sqrt(np.average(shares**2, weights=areas / shape.lumen_radius**2))


def _core_shares(computed: ComputedFlow, lumen: _Lumen, bending: Array) -> Array:
    """Return the core's resolution, relative to the uniform one that gives as many cells."""
    curvature = computed.averaged(computed.curvature, lumen.weights)
    shares = (curvature * lumen.radius**2) ** CORE_POWERS["curvature"]
    shares *= (bending + LEAST_BENDING) ** CORE_POWERS["bending"]
    shares *= lumen.radius ** CORE_POWERS["radius"]
    return shares / np.cbrt(np.average(shares**3, weights=lumen.weights / lumen.radius**2) + 1e-300)


def _resolution(resolution: Resolution, shares: Array) -> Array:
    return np.clip(resolution.mean * shares, resolution.least, resolution.most)


def _finer_at_inlets(sizes: Array, points: Array, ends: list[End], resolution: float) -> Array:
    for inlet in (end for end in ends if end.is_inlet):
        is_near = lengths(points - inlet.centre) < 1.3 * inlet.radius
        is_near &= np.abs(inlet.heights(points)) < INLET_DEPTH * inlet.radius
        sizes = np.where(is_near, np.minimum(sizes, inlet.radius / resolution), sizes)
    return sizes


def _graded_core(computed: ComputedFlow, sizes: Array) -> Array:
    start, end = sparse.triu(computed.neighbours, k=1).coords
    distances = lengths(computed.points[start] - computed.points[end])
    graph = sparse.csr_array((distances, (start, end)), shape=computed.neighbours.shape)
    return slope_limited(graph, sizes, CORE_SLOPE)
