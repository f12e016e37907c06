"""Works round a fault of FFCx 0.11 in an integral that has several quadrature rules.

FFCx takes every value under a one-point rule for a constant of the cell, and reuses it under the
rules that it treats later. Those then see a coefficient's midpoint value at all their points, and
the integral is wrong without a warning. The order of the rules follows from the integrands.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ffcx.codegeneration.integral_generator import IntegralGenerator


@contextmanager
def one_point_rules_last() -> Iterator[None]:
    """Make FFCx treat the rules with the most points first, within the ``with`` block."""
    generate = IntegralGenerator.generate

    def generate_in_order(generator: Any, *arguments: Any) -> Any:
        integrands = generator.ir.expression.integrand
        for cell, rule in sorted(integrands, key=lambda key: -len(key[1].weights)):
            integrands[cell, rule] = integrands.pop((cell, rule))
        return generate(generator, *arguments)

    IntegralGenerator.generate = generate_in_order
    try:
        yield
    finally:
        IntegralGenerator.generate = generate
