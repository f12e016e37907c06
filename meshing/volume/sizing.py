"""The local radius of the vessel, and the edge length that follows from it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fsi_forms import InputError
from fsi_forms.errors import warn
from meshing.limits import CELLS_PER_CUBE, check_fits_in_memory
from meshing.options import Options
from meshing.triangles.locator import Locator
from meshing.triangles.surface import Array, Surface, normalised
from meshing.volume.core import SizeField
from meshing.volume.flow import WallFlow
from meshing.volume.layers import layer_count

# A resolution is a number of edges per radius. By default it grows as the fourth root of the
# Reynolds number, within a range, and for as long as the mesh suits a laptop.
RESOLUTION_AT_1000 = 8.0
FLOW_RESOLUTIONS = (5.0, 10.0)
MOST_DEFAULT_CELLS = 700_000
# A mesh of this many cells runs in a minute or two. A smaller default mesh is refined towards it,
# by at most the second factor.
CHEAP_CELLS = 300_000
MOST_CHEAP_REFINEMENT = 1.3
# A mesh without layers cannot give wall shear, and is only sized for flows.
PLAIN_CELLS = 120_000
PLAIN_RESOLUTIONS = np.linspace(3, 10, 71)
# A given size is reduced in narrow vessels to keep this resolution.
LEAST_RESOLUTION = 2.0
# The remesher makes this many triangles in a square of one edge length.
TRIANGLES_PER_SQUARE = 2.3
MOST_PROBES = 12_000
# Along the wall, the edge length changes by at most this much for each unit of distance.
WALL_SLOPE = 0.25


@dataclass(frozen=True)
class Sizes:
    """The sizes of a mesh's cells.

    Attributes:
        edges: the edge length at each point of the wall.
        layers: the number of boundary layers.
        boundary_layer: at each point of the wall, the thickness that the first layer resolves.
        refinement: the factor by which the mesh is finer than these rules make it.
        core: the edge length inside the layers, or None if it follows the wall's.
    """

    edges: Array
    layers: int
    boundary_layer: Array
    refinement: float
    core: SizeField | None = None


def local_radius(wall: Surface) -> Array:
    """Return at each point of ``wall`` the radius of the largest ball that touches it inside.

    A ray that leaves at an angle φ to the normal and meets the wall after a distance d bounds
    that radius by d / (2 cos φ). Rays, unlike curvature, take no notice of a rough surface.
    """
    normals = wall.point_normals
    for _ in range(2):
        normals = normalised(2 * normals + wall.neighbours @ normals)
    probes = np.random.default_rng(0).permutation(len(normals))[:MOST_PROBES]
    inward = -normals[probes]
    across = normalised(np.cross(inward, np.eye(3)[np.abs(inward).argmin(axis=1)]))
    along = np.cross(inward, across)
    locator = Locator(wall)
    tilt = np.radians(30)
    sides = [np.cos(turn) * across + np.sin(turn) * along for turn in np.arange(6) * np.pi / 3]
    bounds = [
        locator.distances(wall.points[probes], np.cos(tilt) * inward + np.sin(tilt) * side)
        for side in sides
    ]
    radius = np.full(len(normals), np.inf)
    # Take the second smallest bound, because a single ray may graze a bump.
    radius[probes] = np.sort(bounds, axis=0)[1] / (2 * np.cos(tilt))
    # Near an open end rays escape, and those that are left overestimate.
    escaped = np.isinf(np.array(bounds)).sum(axis=0)
    known = probes[(escaped <= np.median(escaped)) & np.isfinite(radius[probes])]
    if not len(known):
        raise InputError("the surface does not enclose a lumen")
    radius = _without_dips(wall, radius[wall.nearest_of(known)[1]])
    for _ in range(3):
        radius = np.sqrt(radius * np.exp(wall.neighbours @ np.log(radius)))
    return radius


def _without_dips(wall: Surface, radius: Array) -> Array:
    """Remove narrow dips from ``radius`` by morphological closing: they are only creases."""
    for extreme in (np.maximum, np.minimum):
        spread = radius.copy()
        extreme.at(spread, wall.edges, radius[wall.edges[:, ::-1]])
        radius = spread
    return radius


def slope_limited(graph: sparse.csr_array, values: Array, slope: float) -> Array:
    """Return the largest field below ``values`` with at most this ``slope`` along a ``graph``."""
    count = len(values)
    source = sparse.csr_array(values[None, :])
    graph = sparse.block_array([[slope * graph, source.T], [source, None]], format="csr")
    return dijkstra(graph, directed=False, indices=count)[:count]


def graded(wall: Surface, values: Array, slope: float = WALL_SLOPE) -> Array:
    """Return the largest field below ``values`` whose slope along ``wall`` is at most ``slope``."""
    return slope_limited(wall.graph, values, slope)


def refined_edges(wall: Surface, size: Array, radius: Array, refinement: float) -> Array:
    """Divide ``size`` by a ``refinement``, but keep a tube of this ``radius`` round."""
    coarsest = np.maximum(size, graded(wall, radius / LEAST_RESOLUTION))
    return np.minimum(size / refinement, coarsest)


def shell_cells(shells: int, size: Array, areas: Array) -> float:
    """Return the number of cells in so many ``shells`` of prisms on ``areas`` of this ``size``."""
    return float(3 * shells * TRIANGLES_PER_SQUARE * np.sum(areas / size**2))


def cell_sizes(wall: Surface, radius: Array, flow: WallFlow, options: Options) -> Sizes:
    """Return the sizes that suit an estimate of the flow.

    Args:
        wall: the vessel's wall.
        radius: its local radius at each point.
        flow: the estimate of the flow along it.
        options: a size, a resolution or a number of layers given here wins over the estimate.

    Raises:
        InputError: if the mesh would not fit in memory.
    """
    areas = wall.point_areas
    unrefined = replace(options, refinement=1.0)

    def cells(size: Array, options: Options = unrefined) -> float:
        shells = layer_count(flow.boundary_layer, size, areas, options) + options.cells_through_wall
        size = size / options.refinement
        core = CELLS_PER_CUBE * areas * radius / (2 * size**3)
        return float(core.sum()) + shell_cells(shells, size, areas)

    if options.size is not None:
        size = np.minimum(options.size, radius / (options.resolution or LEAST_RESOLUTION))
    elif options.resolution is not None:
        size = radius / options.resolution
    elif options.layers == 0:
        fitting = [k for k in PLAIN_RESOLUTIONS if cells(radius / k) <= PLAIN_CELLS]
        size = radius / max(fitting, default=PLAIN_RESOLUTIONS[0])
    else:
        size = _size_for_flow(flow, radius, cells)
        if options.layers is None:
            gain = np.clip((CHEAP_CELLS / cells(size)) ** (1 / 3), 1, MOST_CHEAP_REFINEMENT)
            options = replace(options, refinement=min(float(gain) * options.refinement, 20))
    # This lower bound is far below any size that is accepted, and only keeps the count finite.
    size = np.maximum(size, 1e-12 * radius)
    check_fits_in_memory(cells(size, options))
    size = graded(wall, size)
    return Sizes(
        edges=refined_edges(wall, size, radius, options.refinement),
        layers=layer_count(flow.boundary_layer, size, areas, options),
        boundary_layer=flow.boundary_layer,
        refinement=options.refinement,
    )


def _size_for_flow(flow: WallFlow, radius: Array, cells: Callable[[Array], float]) -> Array:
    """Give faster streams more edges per radius, and fewer to all if the mesh grows too large."""
    wanted = np.clip(RESOLUTION_AT_1000 * (flow.reynolds / 1000) ** 0.25, *FLOW_RESOLUTIONS)
    for share in 0.97 ** np.arange(50):
        size = np.minimum(flow.radius / (share * wanted), radius / PLAIN_RESOLUTIONS[0])
        if cells(size) <= MOST_DEFAULT_CELLS:
            break
    if share < 0.8:
        warn(
            f"to stay near {MOST_DEFAULT_CELLS:,} cells, the edges are up to {1 / share:.1f} times "
            "as long as this flow needs; raise the mesh's refinement, or check the result with "
            "fsi-forms converge"
        )
    return size
