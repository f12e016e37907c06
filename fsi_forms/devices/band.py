"""The layer of cells that a sheet cuts, over which the pressure falls.

Let ``H`` be the function of the pressure's space that is 0 at the nodes before the sheet and 1 at
those behind it, and ``Nᵢ`` the shape function of a node. With the *area vector* ``Aᵢ = ∫ Nᵢ ∇H``,
the flow through the sheet is ``Σ uᵢ·Aᵢ``, and a drop ``Δp`` pushes each node by ``Δp Aᵢ``. A drag
along ``Aᵢ`` therefore balances the drop exactly. ``Aᵢ`` is a sum over the node's crossed edges, so
it needs no ``H``, and the sheet may branch or end anywhere.
"""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import fem
from ufl import as_vector
from ufl.core.expr import Expr

from fsi_forms.devices.crossings import Crossings, PlacedSheet
from fsi_forms.devices.shapes import sheet_facets
from fsi_forms.devices.sheet import Sheet, in_space, normalised
from fsi_forms.discrete.domain import Domain
from fsi_forms.discrete.spaces import Spaces, nodal, summed
from fsi_forms.parallel import total

# A node stands for at least this share of its area vector's length.
_LEAST_AREA = 0.1
# A sheet runs along the wall if their normals have at least this cosine.
_PARALLEL = 0.95
# What a sheet covers is sampled with a rule of this degree.
_SAMPLING_DEGREE = 5


class Coefficients(NamedTuple):
    """The arguments of `terms.screen`, for a measure that has the vertex rule.

    Attributes:
        flux: ``spread``, turned toward the side that the sheet faces.
        density: the sheet's area per volume.
    """

    linear: Expr
    quadratic: Expr
    tangential: Expr
    normal: Expr
    spread: Expr
    gauge: Expr
    flux: Expr
    density: Expr


class Band:
    """The cells that a sheet cuts. Creating it is collective.

    Arrays over the velocity's nodes hold the sums over all ranks.

    Args:
        sheet: the sheet.
        spaces: linear function spaces.
        cells: this rank's cells of the fluid.
        wall: its facets to which the blood sticks.
        past_rim: whether the nodes at its rim count with their whole area, also the open part.

    Attributes:
        cells: this rank's cut cells.
        nodes: the nodes of each of them.
        steepness: ``|∇H|`` in each of them.
        area: the sheet's area within the lumen.
        width: the cut cells' volume over that area.
        meets_wall: whether it reaches a wall to which the blood sticks.
        heights: the distance of each node from the sheet, or zero if none of its edges is crossed.
        widths: the distance across the band at each such node.
    """

    def __init__(
        self,
        sheet: Sheet,
        spaces: Spaces,
        cells: np.ndarray,
        wall: np.ndarray,
        past_rim: bool = False,
    ) -> None:
        domain = spaces.domain
        self._spaces = spaces
        self._placed = PlacedSheet(sheet, domain, wall)
        self._is_free = ~spaces.nodes_on(wall)
        crossed = self._without_lining(self._placed.crossings(cells, past_rim), cells)
        self._crossed = crossed
        self.cells, self._rows = np.unique(crossed.cell, return_inverse=True)
        self.nodes = spaces.vector.dofmap.list[self.cells]
        self._starts = self.nodes[self._rows, crossed.start]

        weights, couplings = _corner_integrals(domain, self.cells)
        self._masses = summed(spaces.vector, self.nodes.ravel(), weights.ravel())
        vectors = couplings[self._rows, crossed.start, crossed.end]
        self._weights = np.linalg.norm(vectors, axis=1)
        self._vectors = self._summed(vectors)
        self._fluxes = self._summed(crossed.sign[:, None] * vectors)
        self._normals = normalised(self._summed(self._weights[:, None] * crossed.normal))
        self.heights = self._mean(crossed.height)
        self.widths = _ratio(self._masses, np.linalg.norm(self._vectors, axis=1))

        in_cells = np.zeros((*self.nodes.shape, domain.dimension))
        np.add.at(in_cells, (self._rows, crossed.start), vectors)
        self.steepness = (np.linalg.norm(in_cells, axis=2) / weights).max(axis=1, initial=0)

        areas = np.einsum("ij,ij->i", vectors, crossed.normal)
        self.area, all_weights = total(domain.comm, [areas.sum(), self._weights.sum()])
        self._areas = self._of_free_nodes(areas)
        self._stepped_area = _stepped_area(crossed, areas, domain)
        self.meets_wall = bool(total(domain.comm, np.sum(~self._is_free[self._starts])))
        self.width = float(total(domain.comm, weights.sum()) / (self.area or 1))
        self._jump = 2 * crossed.sign * self._weights / (all_weights or 1)
        self._pressure_nodes = spaces.scalar.dofmap.list[crossed.cell, crossed.start]

    def drop(self, pressure: np.ndarray) -> float:
        """Return this rank's share of the mean drop of the nodal ``pressure`` across the sheet."""
        return float(self._jump @ pressure[self._pressure_nodes])

    def flow(self, velocity: np.ndarray) -> float:
        """Return this rank's share of the flow of a nodal ``velocity``, in the reference mesh."""
        owned = self._spaces.owned_nodes
        return float(np.vdot(self._fluxes[:owned], velocity[:owned]))

    def centre_and_normal(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the middle of the sheet within the lumen, and its mean normal. Collective."""
        crossed = self._crossed
        comm = self._spaces.domain.comm
        weights = self._weights / total(comm, self._weights.sum())
        normal = total(comm, (weights * crossed.sign) @ crossed.normal)
        return total(comm, weights @ crossed.point), in_space(normal)

    def facets(self) -> np.ndarray:
        """Return the part of the sheet that cuts the lumen, on all ranks. Collective."""
        return sheet_facets(self._spaces.domain, self._placed.crossings(self.cells))

    def open_shares(self) -> np.ndarray:
        """Return the share of each node's area that the sheet leaves uncovered. Collective."""
        crossed = self._crossed
        domain = self._spaces.domain
        shape = domain.mesh.basix_cell()
        xi, weights = basix.make_quadrature(shape, _SAMPLING_DEGREE)
        basis = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(0, xi)[0, :, :, 0]
        # From each point of a cut cell, a line through the whole cell looks for the sheet.
        lines = np.zeros((len(self.cells), 1, 3))
        dim = domain.dimension
        np.add.at(lines[:, 0, :dim], self._rows, crossed.sign[:, None] * crossed.normal)
        corners = self._spaces.points[self.nodes]
        lines = normalised(lines)
        lines *= np.ptp((corners * lines).sum(axis=2), axis=1)[:, None, None]
        starts = basis @ corners - lines
        steps = np.broadcast_to(2 * lines, starts.shape)
        is_met = self._placed.is_met(starts.reshape(-1, 3), steps.reshape(-1, 3))
        gaps = (~is_met).reshape(-1, len(xi)) * weights @ basis / (weights @ basis)
        return self._mean(gaps[self._rows, crossed.start])

    def coefficients(self, laws: np.ndarray, tightness: float) -> Coefficients:
        """Return the coefficients of the sheet's term. Collective.

        Args:
            laws: ``a`` and ``b`` across the sheet and then along it, for all nodes or for each.
            tightness: with 1, the drag acts on the flow that each node carries through the sheet,
                which lets nothing leak. With 0 it acts on the velocity along the true normal, so
                that the steps of the band do not hinder a flow along the sheet.
        """
        domain = self._spaces.domain
        dim = domain.dimension
        along_normal = np.einsum("ij,ij->i", self._vectors, self._normals)[:, None]
        is_skew = along_normal < _LEAST_AREA * np.linalg.norm(self._vectors, axis=1, keepdims=True)
        share = np.where(is_skew, 1, tightness)
        measured = share * self._stepped_area * self._vectors
        measured += (1 - share) * along_normal * self._normals
        normals = np.where(
            measured.any(axis=1, keepdims=True), normalised(measured), np.eye(dim)[0]
        )
        laws = np.broadcast_to(laws, (len(normals), 4))
        masses = self._masses[:, None]
        areas = self._areas[:, None]
        columns = Coefficients(
            linear=laws[:, :1],
            quadratic=laws[:, 1:2],
            tangential=laws[:, 2:],
            normal=normals,
            spread=_ratio(self._vectors * self._is_free[:, None], masses),
            gauge=_ratio(measured, areas),
            flux=_ratio(self._fluxes, masses),
            density=_ratio(areas, masses),
        )
        values = np.hstack(columns)
        function = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1, values.shape[1:])))
        nodal(function)[function.function_space.dofmap.list] = values[
            self._spaces.vector.dofmap.list
        ]
        components = iter(function)
        parts = ([next(components) for _ in column.T] for column in columns)
        return Coefficients(*(as_vector(part) if part[1:] else part[0] for part in parts))

    def _without_lining(self, crossed: Crossings, cells: np.ndarray) -> Crossings:
        """Return the crossings, less those where the sheet lines the wall within the first cell.

        No node lies behind it there, so it is a part of the wall. Its drag would move the wall in
        by a whole cell.
        """
        space = self._spaces.vector
        nodes = space.dofmap.list[cells]
        starts = space.dofmap.list[crossed.cell, crossed.start]
        ends = space.dofmap.list[crossed.cell, crossed.end]
        inward = self._is_free[nodes].sum(axis=1).repeat(nodes.shape[1])
        to_free = self._is_free[ends]
        is_buried = summed(space, starts, to_free) == summed(space, nodes.ravel(), inward)
        cut, rows = np.unique(crossed.cell, return_inverse=True)
        _, couplings = _corner_integrals(self._spaces.domain, cut)
        off_wall, off_sheet = (
            normalised(np.column_stack([summed(space, starts, to_free * x) for x in vectors.T]))
            for vectors in (couplings[rows, crossed.start, crossed.end], crossed.normal)
        )
        is_lined = ~self._is_free & is_buried & ((off_wall * off_sheet).sum(axis=1) > _PARALLEL)
        return Crossings(*(each[~is_lined[starts] & ~is_lined[ends]] for each in crossed))

    def _of_free_nodes(self, areas: np.ndarray) -> np.ndarray:
        """Return the area that each node stands for, from the ``areas`` of the crossed edges.

        A wall's node carries no flow, so the others of its cells take its part. The layer in which
        the wall slows the flow through a screen is far thinner than a cell.
        """
        lengths = np.linalg.norm(self._vectors, axis=1)
        on_wall = ~self._is_free[self._starts]
        spare = np.bincount(self._rows[on_wall], areas[on_wall], len(self.nodes))
        claims = (lengths * self._is_free)[self.nodes]
        taken = spare[:, None] * _ratio(claims, claims.sum(axis=1, keepdims=True))
        shares = self._summed(areas) + summed(
            self._spaces.vector, self.nodes.ravel(), taken.ravel()
        )
        return np.maximum(shares, _LEAST_AREA * lengths) * self._is_free

    def _mean(self, values: np.ndarray) -> np.ndarray:
        """Return at each node the mean of the ``values`` of the crossed edges that start there."""
        return _ratio(self._summed(self._weights * values), self._summed(self._weights))

    def _summed(self, values: np.ndarray) -> np.ndarray:
        """Return at each node the sum of the ``values`` of the crossed edges that start there."""
        if values.ndim == 1:
            return summed(self._spaces.vector, self._starts, values)
        return np.column_stack([self._summed(column) for column in values.T])


def _stepped_area(crossed: Crossings, areas: np.ndarray, domain: Domain) -> float:
    """Return the sum of the crossed edges' ``areas``, over the true area of the sheet. Collective.

    They differ by the steps in which the band meets a wall that is not square to the sheet.
    """
    if not domain.mesh.ufl_cell().is_simplex:
        return 1.0
    once = np.flatnonzero((crossed.sign > 0) & ~crossed.at_rim)
    once = once[np.argsort(crossed.cell[once], kind="stable")]
    _, first, counts = np.unique(crossed.cell[once], return_index=True, return_counts=True)
    corners = crossed.point[once[first[:, None] + np.arange(4) % counts[:, None]]]
    sides = np.roll(corners, -1, axis=1) - corners
    if domain.dimension == 2:
        true = np.linalg.norm(sides[:, 0], axis=1).sum()
    else:
        # In whatever order four corners come, their four triangles cover the cut twice.
        true = np.linalg.norm(np.cross(sides, np.roll(sides, -1, axis=1)), axis=2).sum() / 4
    stepped, true = total(domain.comm, [areas[~crossed.at_rim].sum(), true])
    return float(stepped / true) if true else 1.0


def _corner_integrals(domain: Domain, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, in some ``cells``, the vertex rule's weights and ``∫ Nᵢ ∇Nⱼ`` for all corners."""
    shape = domain.mesh.basix_cell()
    corners = basix.geometry(shape)
    _, at_corners = domain._map(cells, corners)
    vertex_weights = abs(np.linalg.det(at_corners)) * basix.cell.volume(shape) / len(corners)
    xi, weights = basix.make_quadrature(shape, 3)
    table = basix.create_element(basix.ElementFamily.P, shape, 1).tabulate(1, xi)[..., 0]
    _, J = domain._map(cells, xi)
    volumes = abs(np.linalg.det(J)) * weights
    gradients = np.einsum("kqj,cqkd->cqjd", table[1:], np.linalg.inv(J))
    return vertex_weights, np.einsum("cq,qi,cqjd->cijd", volumes, table[0], gradients)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Return the quotient, or zero where nothing is ``below``."""
    return above / np.where(below > 0, below, np.inf)
