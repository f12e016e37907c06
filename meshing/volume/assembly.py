"""The core, the boundary layers and the solid wall, joined into one tagged mesh."""

from dataclasses import dataclass, field

import numpy as np

from fsi_forms.errors import InputError, error_context, warn
from meshing.centrelines.tree import Centrelines
from meshing.options import Options
from meshing.tagged import TaggedMesh
from meshing.triangles.locator import Locator
from meshing.triangles.open_ends import End, rims
from meshing.triangles.surface import Array, Surface, lengths
from meshing.volume.core import SizeField, filled_core
from meshing.volume.extrusion import (
    band_facets,
    lip_points,
    offsets,
    prism_cells,
    without_collapsed,
)
from meshing.wall_map import WallMap

# The layers are at most this share of their distance from a lip thick, so as not to overhang it.
TAPER = 0.6
# A solid wall is thin under this share of its wanted thickness. That happens at a few nodes of any
# crease, so it is reported only on over this share of the area, or where the wall is very thin.
THIN = 0.7
CREASE_AREA = 1e-3
VERY_THIN = 0.5


@dataclass
class Volume:
    """A mesh under construction: tetrahedra by part and triangles by face, on shared points."""

    points: Array
    parts: dict[str, Array] = field(default_factory=dict)
    faces: dict[str, Array] = field(default_factory=dict)
    wall_thickness: Array | None = None

    def add(self, points: Array) -> Array:
        """Append points, and return their numbers in the same shape."""
        numbers = len(self.points) + np.arange(points.size // 3).reshape(points.shape[:-1])
        self.points = np.vstack([self.points, points.reshape(-1, 3)])
        return numbers

    def tagged(self, faces: dict[str, int]) -> TaggedMesh:
        """Return the tagged mesh, in which the ``faces`` have these numbers."""
        regions = {"fluid": 1} | ({"solid": 2} if "solid" in self.parts else {})
        cell_tags = [np.full(len(part), regions.get(name, 1)) for name, part in self.parts.items()]
        facet_tags = [np.full(len(face), faces[name]) for name, face in self.faces.items()]
        return TaggedMesh(
            self.points,
            np.vstack(list(self.parts.values())),
            "tetrahedron",
            np.concatenate(cell_tags),
            np.vstack(list(self.faces.values())),
            np.concatenate(facet_tags),
            regions,
            faces,
        )


def filled_volume(
    wall: Surface,
    ends: list[End],
    thickness: Array,
    depths: Array,
    options: Options,
    core: SizeField | None,
) -> Volume:
    """Mesh the lumen of a remeshed ``wall`` with these ``ends``, and any solid round it.

    ``thickness`` is that of the solid wall at each point, and ``options`` describe its layers.
    ``depths[k, i]`` is how far level ``k`` of the boundary layers lies below point ``i``.
    ``core`` gives the sizes within the layers, which otherwise follow the wall's triangles.
    """
    has_layers = ~lip_points(wall, ends)
    stack = _boundary_layers(wall, ends, depths, has_layers)
    points, cells, caps = filled_core(wall.moved(stack[-1]), ends, core)
    volume = Volume(points, {"core": cells})
    levels = np.tile(np.arange(len(wall.points)), (len(stack), 1))
    levels[:-1, has_layers] = volume.add(stack[:-1, has_layers])
    if len(stack) > 1:
        layers = prism_cells(wall.triangles[:, ::-1], levels).reshape(-1, 4)
        volume.parts["layers"] = without_collapsed(layers)
    for end, rim, cap in zip(ends, rims(wall, ends), caps, strict=True):
        volume.faces[end.name] = np.vstack([cap, without_collapsed(band_facets(rim, levels))])
    volume.faces["interface" if options.has_wall else "wall"] = levels[0][wall.triangles]
    if options.has_wall:
        _add_solid(volume, wall, ends, levels[0], thickness, options)
    return volume


def _boundary_layers(wall: Surface, ends: list[End], depths: Array, has_layers: Array) -> Array:
    """Return each level's points, from the wall in. Outside the mask they stay on the wall."""
    if len(depths) == 1:
        return wall.points[None]
    fractions = depths / depths[-1]
    thickness = depths[-1]
    if not has_layers.all():
        distance, _ = wall.nearest_of(np.flatnonzero(~has_layers))
        thickness = np.minimum(thickness, TAPER * distance)
    vectors = offsets(wall, ends, -thickness, fractions)
    return wall.points + fractions[..., None] * vectors


def smoothed_field(wall: Surface, values: Array, passes: int) -> Array:
    """Return the ``values`` on a ``wall``, averaged with their neighbours' in ``passes``."""
    for _ in range(passes):
        values = (values + wall.neighbours @ values) / 2
    return values


def wall_thickness(
    wall: Surface, radius: Array, options: Options, centrelines: Centrelines | None
) -> Array:
    """Return the thickness that the ``options`` ask of the solid, at each point of the ``wall``."""
    key = "wall_thickness" if options.wall_ratio is None else "wall_ratio"
    if isinstance(given := getattr(options, key) or 0, WallMap):
        with error_context(key):
            given.require_effect(wall.points)
            given = smoothed_field(wall, given.at(wall.points, centrelines), 4)
            if not given.min() > 0:
                raise InputError("the values must be positive")
    return given * (
        smoothed_field(wall, radius, 10) if options.wall_ratio else np.ones(len(radius))
    )


def _add_solid(
    volume: Volume, wall: Surface, ends: list[End], inner: Array, wanted: Array, options: Options
) -> None:
    fractions = np.linspace(0 * wanted, 1, options.cells_through_wall + 1)
    vectors = offsets(wall, ends, wanted, fractions)
    levels = np.vstack([inner, volume.add(wall.points + fractions[1:, :, None] * vectors)])
    volume.parts["solid"] = prism_cells(wall.triangles, levels).reshape(-1, 4)
    volume.faces["wall_outer"] = levels[-1][wall.triangles]
    for end, rim in zip(ends, rims(wall, ends), strict=True):
        volume.faces[f"wall_{end.name}"] = band_facets(rim, levels)
    outer = wall.points + vectors
    volume.wall_thickness = lengths(outer - Locator(wall).nearest(outer))
    share = volume.wall_thickness / wanted
    thin = share < THIN
    area = wall.areas @ thin[wall.triangles].mean(axis=1) / wall.areas.sum()
    if area > CREASE_AREA or share.min() < VERY_THIN:
        where = wall.places(wall.points[np.argsort(share)[: thin.sum()]])
        warn(
            f"{100 * area:.2g}% of the solid wall is thinner than asked for lack of room, down to "
            f"{share.min():.0%} of the thickness, near {where}"
        )
