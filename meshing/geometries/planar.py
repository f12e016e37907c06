"""Two-dimensional arteries with walls, in blocks of quadrilaterals.

Points are complex numbers x + i y until the end. A vessel is made of strips, each of which runs
from one of its ends along a centreline, and spans half the lumen and the wall beside it.
"""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fsi_forms import InputError
from meshing.limits import check_count, check_positive
from meshing.repair.pipeline import repair_mesh
from meshing.repair.raw_mesh import Block, RawMesh
from meshing.tagged import TaggedMesh


class _Strip(NamedTuple):
    """Points along three curves, and the names of the faces at its first or last points."""

    centre: np.ndarray
    interface: np.ndarray
    outer: np.ndarray
    ends: dict[int, str]


class _Limb(NamedTuple):
    """A straight channel that leaves the fork along the unit ``direction``."""

    end: str
    direction: complex
    length: float
    half_width: float


def planar_artery(
    width: float,
    length: float,
    size: float,
    wall_thickness: float,
    wall_layers: int = 2,
    *,
    axial_size: float | None = None,
) -> TaggedMesh:
    """Mesh a straight two-dimensional artery with a solid wall on each side.

    The channel is centred on the x axis. All lengths are in one unit of your choice.

    Args:
        width: the width of the lumen, a length.
        length: the distance from ``inlet``, at x = 0, to ``outlet``.
        size: the mean width of the cells, a length. They are narrower near the walls.
        wall_thickness: the thickness of each wall, a length.
        wall_layers: the number of cells through each wall.
        axial_size: the length of the cells along the channel. By default it is ``size``.

    Returns:
        A mesh of quadrilaterals whose regions and faces are named as by `tube`.

    Raises:
        InputError: if a dimension is not positive, or there would be too many cells.
    """
    along = size if axial_size is None else axial_size
    check_positive(width=width, length=length, size=size, axial_size=along)
    check_positive(wall_thickness=wall_thickness, wall_layers=wall_layers)
    check_count(length / along * (width / size + 2 * wall_layers))
    x = np.linspace(0, length, _count(length / along) + 1) + 0j
    ends = {0: "inlet", -1: "outlet"}
    strips = [
        _Strip(x, x + side * width / 2, x + side * (width / 2 + wall_thickness), ends)
        for side in (1j, -1j)
    ]
    return _join(strips, _count(width / 2 / size), wall_layers)


def planar_branching(
    width: float, size: float, wall_thickness: float, wall_layers: int = 2, elongation: float = 1.0
) -> TaggedMesh:
    """Mesh a two-dimensional artery with solid walls that forks at the origin.

    The trunk runs along the x axis and is 3 widths long. ``outlet_1`` is 0.7 widths wide and lies
    3.5 widths from the fork, 30° to the left. ``outlet_2`` is 0.5 widths wide and lies 3 widths
    from the fork, 40° to the right. All lengths are in one unit of your choice.

    Args:
        width: the width of the lumen at ``inlet``, a length.
        size: the mean width of the cells, a length. They are twice as long as they are wide.
        wall_thickness: the thickness of the walls, a length of up to 0.3 widths.
        wall_layers: the number of cells through each wall.
        elongation: a factor of 1 or more on the lengths of the trunk and the branches.

    Returns:
        A mesh of quadrilaterals whose regions and faces are named as by `branching`.

    Raises:
        InputError: if a dimension is out of range, or there would be too many cells.
    """
    check_positive(width=width, size=size, wall_thickness=wall_thickness, wall_layers=wall_layers)
    if wall_thickness > 0.3 * width * (1 + 1e-9):
        raise InputError(f"wall_thickness must be at most 0.3 of the width, not {wall_thickness}")
    if not elongation >= 1:
        raise InputError(f"elongation must be at least 1, not {elongation}")
    edge = size / width
    thickness = wall_thickness / width
    check_count(5 * elongation / edge * (1 / edge + 2 * wall_layers))
    limbs = [
        _Limb("outlet_2", np.exp(-1j * np.radians(40)), 3.0 * elongation, 0.25),
        _Limb("outlet_1", np.exp(1j * np.radians(30)), 3.5 * elongation, 0.35),
        _Limb("inlet", -1 + 0j, 3.0 * elongation, 0.5),
    ]
    # The wall lies inside each bend, so the bend's radius must exceed its thickness.
    bends = 0.1 + 1.2 * thickness, 2.0, 2.0
    strips = [
        strip
        for index, bend in enumerate(bends)
        for strip in _corner(limbs[index], limbs[(index + 1) % 3], bend, thickness, 2 * edge)
    ]
    return _join(strips, _count(0.5 / edge), wall_layers).scaled(width)


def _count(ratio: float) -> int:
    return max(1, ceil(ratio - 1e-9))


def _corner(
    first: _Limb, second: _Limb, bend: float, thickness: float, spacing: float
) -> list[_Strip]:
    """Return the two strips between neighbouring limbs, whose walls meet in an arc."""
    sides = (first, 1j * first.direction), (second, -1j * second.direction)
    normals = [(normal.real, normal.imag) for _, normal in sides]
    pivot = complex(*np.linalg.solve(normals, [limb.half_width + bend for limb, _ in sides]))
    strips = []
    for limb, normal in sides:
        # Outward normals turn along the arc, from the direction of the pivot to the limb's own.
        turn = np.angle(normal / pivot)
        straight = limb.length - (pivot / limb.direction).real
        # Cells are shorter at the fork, and a tight bend gets its share of them.
        fractions = np.linspace(0, 1, _count(1.2 * limb.length / spacing) + 1) ** 1.3
        arc = max(bend * abs(turn), 0.4)
        s = fractions * (arc + straight)
        outward = normal * np.exp(-1j * turn * (1 - s / arc).clip(min=0))
        interface = pivot - bend * outward + (s - arc).clip(min=0) * limb.direction
        centre = fractions * limb.length * limb.direction
        strips.append(_Strip(centre, interface, interface + thickness * outward, {-1: limb.end}))
    return strips


def _join(strips: list[_Strip], rows: int, layers: int) -> TaggedMesh:
    across = np.linspace(0, 1, rows + 1)
    across += 0.4 * across * (1 - across)
    grids = [
        np.concatenate(
            [
                strip.centre + np.outer(across, strip.interface - strip.centre),
                np.linspace(strip.interface, strip.outer, layers + 1)[1:],
            ]
        )
        for strip in strips
    ]
    planar = np.concatenate([grid.ravel() for grid in grids])
    points = np.column_stack([planar.real, planar.imag])
    twins = KDTree(points).query_ball_point(points, 1e-10 * abs(planar).max())
    merged = np.split(np.array([min(group) for group in twins]), np.cumsum([g.size for g in grids]))
    raw = RawMesh("the planar artery", points, names={(2, 1): "fluid", (2, 2): "solid"})
    raw.oriented = False
    tags: dict[str, int] = {}
    for strip, grid, flat in zip(strips, grids, merged, strict=False):
        nodes = flat.reshape(grid.shape)
        quads = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=-1)
        for tag, part in enumerate((quads[:rows], quads[rows:]), 1):
            raw.blocks.append(Block.of("quadrilateral", part.reshape(-1, 4), tag))
        lines = {"interface": nodes[rows], "wall_outer": nodes[-1]}
        for column, name in strip.ends.items():
            lines |= {name: nodes[: rows + 1, column], f"wall_{name}": nodes[rows:, column]}
        for name, line in lines.items():
            raw.names[1, tags.setdefault(name, 11 + len(tags))] = name
            raw.blocks.append(
                Block.of("interval", np.column_stack([line[:-1], line[1:]]), tags[name])
            )
    return repair_mesh(raw)
