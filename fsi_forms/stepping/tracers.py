"""All the tracers of a simulation, which advance together or not at all."""

from collections.abc import Mapping, Sequence

from dolfinx import fem

from fsi_forms.materials.tracer import Tracer
from fsi_forms.models.forms import Forms
from fsi_forms.solvers.options import Options
from fsi_forms.stepping.transport import Transport


class Tracers:
    """The ``given`` tracers in the flow of ``forms``, with the user's PETSc ``overrides``.

    Attributes:
        fields: the present field of each tracer, by name.
        levels: the fields of every time level, by the names under which they are stored.
    """

    def __init__(self, given: Mapping[str, Tracer], forms: Forms, overrides: Options) -> None:
        self.given = dict(given)
        self._transports = {n: Transport(n, each, forms, overrides) for n, each in given.items()}
        self.fields = {name: each.levels[0] for name, each in self._transports.items()}
        self.levels: dict[str, fem.Function] = {
            f"tracer_{name}_{index}": level
            for name, transport in self._transports.items()
            for index, level in enumerate(transport.levels)
        }

    def advance(self, time: float, times: Sequence[float]) -> None:
        """Bring the tracers to ``time``, after levels at ``times``. With none they are steady."""
        transports = self._transports.values()
        found = [transport.advance(time, times) for transport in transports]
        for transport, values in zip(transports, found, strict=True):
            transport.accept(values, steady=not times)

    def integrals(self) -> dict[str, float]:
        """Return each tracer's ``NAME.amount`` in the lumen, and its outward ``NAME.FACE.flux``."""
        return {
            f"{name}.{key}": value
            for name, transport in self._transports.items()
            for key, value in transport.integrals().items()
        }

    def describe(self) -> dict[str, dict[str, float]]:
        """Return each tracer's source, and the amount that it started with."""
        return {
            name: {"source": self.given[name].source, "initial_amount": each.first_amount}
            for name, each in self._transports.items()
        }

    def destroy(self) -> None:
        """Free the solvers."""
        for transport in self._transports.values():
            transport.destroy()
