"""The mesh of the turbulent pipe, whose diameter is 1."""

import numpy as np

from meshing import TaggedMesh

LENGTH = 3.5


def pipe(fineness: float) -> TaggedMesh:
    """Return hexahedra. At a ``fineness`` of 1, the wall's measure 1.5 by 10 by 18 wall units."""
    section, quadrilaterals, rim = _section(round(28 * fineness), round(15 * fineness))
    count, levels = len(section), np.linspace(0, LENGTH, 7 * max(round(10 * fineness), 1) + 1)
    points = np.column_stack([np.tile(section, (len(levels), 1)), levels.repeat(count)])
    slices, following = count * np.arange(len(levels) - 1)[:, None, None], np.roll(rim, -1)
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
    grid, core = np.arange(x.size).reshape(x.shape), core.reshape(-1, 2)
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
