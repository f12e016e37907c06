"""The quadrature rules of a model's measures."""

import pytest
from dolfinx import fem

import fsi_forms as ff
from fsi_forms.models.measures import Measures
from meshing import distribute
from meshing.geometries.box import box


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_product_of_two_linear_fields_is_integrated_exactly(dimension):
    domain = distribute(lambda: box([1] * dimension, [1] * dimension))
    model = ff.Model(domain, ff.Fluid(1, 1), dict.fromkeys(domain.faces, ff.NoSlip()))
    measures = Measures(model.decided(published=False))
    x, y = measures.X[0], measures.X[1]
    form = (1 + x) * (x + 3 * y) * measures.for_products(measures.dx)
    exact = 1 / 2 + 3 / 2 + 1 / 3 + 3 / 4
    assert fem.assemble_scalar(ff.compile_form(form)) == pytest.approx(exact, rel=1e-13)
