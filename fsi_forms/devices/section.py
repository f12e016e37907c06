"""The outline of the lumen in a plane, for a device that lies flat across a vessel."""

import numpy as np
from dolfinx import geometry
from numpy.typing import ArrayLike

from fsi_forms.devices.shapes import region_facets
from fsi_forms.devices.sheet import circle, in_space, unit_vector
from fsi_forms.discrete.domain import Domain
from fsi_forms.errors import InputError
from fsi_forms.parallel import total

_ROUNDING = 1e-9


def section_outline(
    domain: Domain, cells: np.ndarray, centre: ArrayLike, normal: ArrayLike
) -> np.ndarray:
    """Return the points at which rays within a plane first leave the lumen. Collective.

    On a two-dimensional mesh they lie on the circle that has the section as its diameter.

    Args:
        domain: the mesh.
        cells: this rank's cells of the lumen.
        centre: the point of the lumen from which the rays start.
        normal: the normal of the plane.
    """
    centre = in_space(centre)
    normal = unit_vector(normal)
    tree = geometry.bb_tree(domain.mesh, domain.dimension, entities=cells)
    near = geometry.compute_collisions_points(tree, centre[None])
    holding = geometry.compute_colliding_cells(domain.mesh, near, centre[None])
    if not total(domain.comm, len(holding.array)):
        raise InputError("the point lies outside the lumen")
    boundary = region_facets(domain, cells) - centre
    if domain.dimension == 2:
        up = np.array([0.0, 0.0, 1.0])
        rays = np.outer([1, -1], np.cross(up, normal))
        left, right = _first_hits(rays, boundary, up)
        return centre + (left + right) / 2 + np.linalg.norm(left - right) / 2 * circle(normal)
    return centre + _first_hits(circle(normal), _cuts(boundary, normal), normal)


def _cuts(triangles: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return the two ends of each line in which a plane through the origin cuts ``triangles``."""
    heights = triangles @ normal
    following = np.roll(heights, -1, axis=1)
    is_cut = (heights > 0) != (following > 0)
    shares = heights[is_cut] / (heights - following)[is_cut]
    sides = np.roll(triangles, -1, axis=1) - triangles
    return (triangles[is_cut] + shares[:, None] * sides[is_cut]).reshape(-1, 2, 3)


def _first_hits(rays: np.ndarray, lines: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """Return where ``rays`` from the origin first meet some ``lines`` of a plane."""
    hits = []
    for ray in rays:
        start, end = (lines @ np.cross(normal, ray)).T
        # A ray through the common end of two lines must not slip between them.
        crosses = (start * end <= _ROUNDING * (start - end) ** 2) & (start != end)
        near, far = (lines[crosses] @ ray).T
        distances = near + (far - near) * start[crosses] / (start - end)[crosses]
        if not (distances > 0).any():
            raise InputError("the point lies on the boundary of the lumen")
        hits.append(ray * distances[distances > 0].min())
    return np.array(hits)
