"""Where a model's forms are integrated, and with which quadrature."""

import math

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from fsi_forms.discrete.assembly import Assembler
from fsi_forms.discrete.spaces import accumulate, nodal
from fsi_forms.models.model import Model


class Measures:
    """The measures of a ``model``'s cells and faces, on the reference mesh.

    Attributes:
        n: the outward normal.
        X: the position.
        linear_simplices: whether the elements are linear, on straight triangles or tetrahedra.
            Gradients are then constant within a cell.
        quadrature_degree: the degree of every measure, unless it has been `reduced`.
        dx: the measure of the fluid's cells.
        dx_wall: the measure of the wall's cells.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        mesh = model.domain.mesh
        self.n = ufl.FacetNormal(mesh)
        self.X = ufl.SpatialCoordinate(mesh)
        degree = model.discretisation.degree
        affine = mesh.ufl_domain().is_piecewise_linear_simplex_domain()
        self.linear_simplices = degree == 1 and affine
        self.quadrature_degree = 2 if self.linear_simplices else 2 * degree + 1
        self.dx = self.of_cells(model.fluid_cells)
        self.dx_wall = self.of_cells(model.solid_cells)

    def ds(self, *faces: str, medium: str = "fluid") -> ufl.Measure:
        """Return the measure of some ``faces``, on the side of the fluid or of the solid."""
        sides = self._model.sides(*faces, medium=medium)
        return self._model.domain.facet_measure(sides, self.quadrature_degree)

    def of_cells(self, cells: np.ndarray) -> ufl.Measure:
        """Return the measure of some of this rank's ``cells``."""
        return self._model.domain.cell_measure(cells, self.quadrature_degree)

    def of_facets(self, facets: np.ndarray) -> ufl.Measure:
        """Return the measure of some of this rank's ``facets``, on the side of the fluid."""
        domain = self._model.domain
        sides = domain.sides(facets, self._model.fluid_cells)
        return domain.facet_measure(sides, self.quadrature_degree)

    def reduced(self, measure: ufl.Measure) -> ufl.Measure:
        """Return the cheapest ``measure`` for an integrand that is linear in a linear simplex."""
        return measure(degree=1) if self.linear_simplices else measure

    def for_products(self, dx: ufl.Measure) -> ufl.Measure:
        """Return the cheapest measure of the cells of ``dx`` for a product of two linear fields.

        In a linear simplex, the vertices and the centre integrate that exactly. All shape functions
        but one vanish at a vertex, so this rule costs less than Gauss's, which has fewer points.
        """
        if not self.linear_simplices:
            return dx
        dimension = self._model.domain.dimension
        vertices = np.vstack([np.zeros(dimension), np.eye(dimension)])
        points = np.vstack([vertices, vertices.mean(axis=0)])
        weights = np.append(np.ones(dimension + 1), (dimension + 1) ** 2)
        weights /= weights.sum() * math.factorial(dimension)
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        return dx(metadata={"quadrature_rule": "custom", **rule})

    def at_midpoints(self, integrand: Expr) -> ufl.Form:
        """Return a form that gives each cell of the fluid the ``integrand`` at its midpoint."""
        mesh = self._model.domain.mesh.ufl_domain()
        volume = abs(ufl.JacobianDeterminant(mesh)) * ufl.classes.ReferenceCellVolume(mesh)
        return integrand / volume * self.dx(degree=1)


def nodal_areas(space: fem.FunctionSpace, ds: ufl.Measure) -> np.ndarray:
    """Return the integral over ``ds`` of each shape function of a vector ``space``. Collective."""
    areas = fem.Function(space)
    Assembler(ufl.TestFunction(space)[0] * ds)(areas.x.array)
    accumulate(areas.x)
    return nodal(areas)[:, 0].copy()
