"""How a vessel's flow and its total resistance are shared among its outlets."""

from collections.abc import Iterable

from fsi_forms.boundaries.sections import section_area
from fsi_forms.discrete.domain import Domain
from fsi_forms.errors import InputError


def murray_fractions(
    domain: Domain, faces: Iterable[str], exponent: float = 3, *, sections: bool = False
) -> dict[str, float]:
    """Return each face's share of the flow by Murray's law, ``Q ∝ diameter^exponent``. Collective.

    Args:
        domain: the mesh.
        faces: the names of the outlets.
        exponent: 3 for Murray's own law, and 2 for the same mean velocity at every outlet.
        sections: take each diameter from the vessel's section square to its axis, and not from the
            face itself, which is larger where it is cut at a slant.
    """
    power = exponent / (domain.dimension - 1)
    areas = {face: section_area(domain, face) if sections else domain.area(face) for face in faces}
    shares = {face: (area / max(areas.values())) ** power for face, area in areas.items()}
    return {face: share / sum(shares.values()) for face, share in shares.items()}


def murray_resistances(
    domain: Domain, faces: Iterable[str], total: float, exponent: float = 3
) -> dict[str, float]:
    """Return a resistance for each face that splits the flow by Murray's law. Collective.

    This is equation 14 of Liao et al.

    Args:
        domain: the mesh.
        faces: the names of the outlets.
        total: the resistance of all of them in parallel, a pressure per flow.
        exponent: the power of the diameter to which each flow is proportional.
    """
    return {
        face: total / share for face, share in murray_fractions(domain, faces, exponent).items()
    }


def mean_arterial_pressure(systolic: float, diastolic: float) -> float:
    """Return the usual estimate of the mean from a cuff's ``systolic`` and ``diastolic`` values."""
    return (systolic + 2 * diastolic) / 3


def total_resistance(
    systolic: float, diastolic: float, mean_flow: float, reference_pressure: float = 0.0
) -> float:
    """Return the resistance that carries a mean flow at the mean arterial pressure.

    It is ``(P_mean - P_ref) / Q``, with ``P_mean = (systolic + 2 diastolic) / 3``. This is equation
    11 of Liao et al.

    Args:
        systolic: the highest pressure of the cycle.
        diastolic: the lowest pressure of the cycle.
        mean_flow: the mean inflow ``Q``, a volume per time.
        reference_pressure: the pressure ``P_ref`` into which the outlets drain.
    """
    drop = mean_arterial_pressure(systolic, diastolic) - reference_pressure
    if systolic < diastolic:
        raise InputError("the systolic pressure is below the diastolic one")
    if drop <= 0 or mean_flow <= 0:
        raise InputError(
            "a total resistance needs a positive mean flow, and a mean pressure above the "
            "reference pressure"
        )
    return drop / mean_flow
