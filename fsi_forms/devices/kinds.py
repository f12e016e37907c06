"""The three devices. Each adds the drag of `fsi_forms.terms.drag` to the flow."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from fsi_forms.aneurysms import Sac
from fsi_forms.devices.sheet import Sheet, unit_vector
from fsi_forms.dimensions import (
    AREA,
    LENGTH,
    PER_LENGTH,
    PRESSURE_PER_SQUARED_VELOCITY,
    PRESSURE_PER_VELOCITY,
    TIME,
)
from fsi_forms.errors import InputError
from fsi_forms.parameters import Parametrised, parameter

ShapeKind = Literal["porous region", "screen", "closed valve", "open valve"]
#: The kinds of shape in which devices are drawn. Result files number them in this order.
SHAPE_KINDS: tuple[ShapeKind, ...] = get_args(ShapeKind)

# These are the coefficients of the viscous and the inertial loss in Ergun's equation.
_ERGUN_VISCOUS = 150
_ERGUN_INERTIAL = 1.75
# A sphere has a wire's ratio of surface to volume if it is this many times as wide.
_SPHERE_PER_WIRE = 1.5
# A time that is within this share of the period from a valve's switch has reached it.
_ROUNDING_OF_TIME = 1e-9


@dataclass(frozen=True)
class Porous(Parametrised):
    """A porous region, such as a coil or a thrombus, with the drag ``(μ / k + ρ C |u|) u``.

    ``u`` is the flow per whole area, and ``μ`` the viscosity at a high shear rate. For wire of the
    diameter ``d`` at the packing density ``φ``, Ergun's equation gives
    ``k = D² (1 - φ)³ / (150 φ²)`` and ``C = 1.75 φ / (D (1 - φ)³)``, with ``D = 1.5 d``.

    Attributes:
        region: the name of a region of the mesh or of an aneurysm, the aneurysm itself, or a
            function that takes points of shape (3, n) and returns whether each is inside.
    """

    region: str | Sac | Callable[[np.ndarray], np.ndarray]
    permeability: float | None = parameter("Darcy's permeability k.", AREA, default=None, above=0)
    form_factor: float | None = parameter(
        "Forchheimer's coefficient C. By default it is zero beside a permeability, and follows "
        "from a packing density.",
        PER_LENGTH,
        default=None,
        at_least=0,
    )
    packing_density: float | None = parameter(
        "In place of the permeability, the share of the region that wire fills, such as 0.25.",
        default=None,
        above=0,
        below=1,
    )
    wire_diameter: float | None = parameter(
        'The outer diameter of that wire, such as "0.25 mm".', LENGTH, default=None, above=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        stated = self.permeability, self.packing_density, self.wire_diameter
        if [each is not None for each in stated] not in ([True, False, False], [False, True, True]):
            raise InputError("give either permeability, or packing_density and wire_diameter")

    def coefficients(self, density: float, viscosity: float) -> tuple[float, float]:
        """Return ``μ / k`` and ``ρ C``.

        Args:
            density: the fluid's density ``ρ``.
            viscosity: its dynamic viscosity ``μ``.
        """
        if self.permeability is not None:
            return viscosity / self.permeability, density * (self.form_factor or 0.0)
        assert self.packing_density is not None and self.wire_diameter is not None
        packing = self.packing_density
        diameter = _SPHERE_PER_WIRE * self.wire_diameter
        permeability = diameter**2 * (1 - packing) ** 3 / (_ERGUN_VISCOUS * packing**2)
        form_factor = self.form_factor
        if form_factor is None:
            form_factor = _ERGUN_INERTIAL * packing / (diameter * (1 - packing) ** 3)
        return viscosity / permeability, density * form_factor


@dataclass(frozen=True)
class Screen(Parametrised):
    """A thin screen, such as a flow diverter, with the drop ``a u + b u |u|``.

    Attributes:
        surface: where it lies. ``u`` is the velocity along its normal.
    """

    surface: Sheet
    linear_resistance: float = parameter(
        "The coefficient a.", PRESSURE_PER_VELOCITY, default=0.0, at_least=0
    )
    quadratic_resistance: float = parameter(
        "The coefficient b.", PRESSURE_PER_SQUARED_VELOCITY, default=0.0, at_least=0
    )
    tangential_share: float = parameter(
        "The drag on the flow along the screen, as a share of that on the flow across it. With 0 "
        "the blood slides along the screen freely.",
        default=0.0,
        at_least=0,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.linear_resistance and not self.quadratic_resistance:
            raise InputError("give linear_resistance, quadratic_resistance or both")


@dataclass(frozen=True)
class ImmersedValve(Parametrised):
    """A valve that opens on a forward pressure difference, and closes on reverse flow.

    It has one of two shapes, and changes between them within a time step.

    Attributes:
        surface: its closed shape.
        open_surface: its open shape. Without one, the open valve leaves the lumen free.
        direction: the way that it lets blood through. By default it is the way that ``surface``
            faces.
        stays_open: whether it never closes. That suits a prescribed flow which only pauses.
    """

    surface: Sheet
    open_surface: Sheet | None = None
    direction: Sequence[float] | None = None
    linear_resistance: float | None = parameter(
        "The drop across a leaflet, over the velocity through it. By default the leaflets are "
        "tight.",
        PRESSURE_PER_VELOCITY,
        default=None,
        above=0,
    )
    opens_at: float | None = parameter(
        "With `closes_at`, the time at which the valve opens, whatever the flow does.",
        TIME,
        default=None,
        at_least=0,
    )
    closes_at: float | None = parameter(
        "The time at which it closes.", TIME, default=None, at_least=0
    )
    period: float | None = parameter(
        "The time after which those two repeat. In a case it is the heartbeat's by default.",
        TIME,
        default=None,
        above=0,
    )

    stays_open: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.direction is not None:
            unit_vector(self.direction)
        if (self.opens_at is None) != (self.closes_at is None):
            raise InputError("give both opens_at and closes_at, or neither")
        if self.opens_at is None or self.closes_at is None:
            return
        if self.opens_at == self.closes_at:
            raise InputError("opens_at and closes_at are the same time")
        if self.period and max(self.opens_at, self.closes_at) > self.period:
            raise InputError(f"opens_at and closes_at must lie in the period of {self.period:g} s")

    def is_due_closed(self, time: float) -> bool | None:
        """Return whether the given times have the valve closed, or None if the flow decides.

        Args:
            time: the end of a time step. A switch at that very time belongs to the next step.
        """
        if self.opens_at is None or self.closes_at is None:
            return False if self.stays_open else None
        time -= _ROUNDING_OF_TIME * (self.period or time)
        phase = time % self.period if self.period else time
        if self.opens_at < self.closes_at:
            return not self.opens_at <= phase < self.closes_at
        return self.closes_at <= phase < self.opens_at


type Device = Porous | Screen | ImmersedValve
