"""Draws plane cuts of a recorded frame with Matplotlib alone, so that no OpenGL is needed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postprocess import Results


@dataclass(frozen=True)
class Plane:
    """A region of a 2D frame, or the cut y = 0 of a 3D one, as triangles with its fields."""

    triangulation: Any
    fields: dict[str, np.ndarray]
    coordinates: list[int]

    @classmethod
    def of(
        cls,
        results: Results,
        time: float,
        region: str = "fluid",
        coordinates: str = "xy",
        magnify: float = 1.0,
    ) -> "Plane":
        """Return a ``region`` of the frame of ``results`` at ``time``.

        The two ``coordinates`` run to the right and up. The displacement is drawn ``magnify`` times
        as large as it is.
        """
        from matplotlib.tri import Triangulation

        grid = results.frame(time=time, region=region)
        if "z" in coordinates:
            surface = grid.slice("y", origin=(0, 1e-6, 0), generate_triangles=True)
        else:
            surface = grid.extract_surface(algorithm="dataset_surface").triangulate()
        fields = {name: np.asarray(values) for name, values in surface.point_data.items()}
        points = surface.points + magnify * fields.get("displacement", 0)
        axes = ["xyz".index(name) for name in coordinates]
        right, up = points[:, axes].T
        return cls(Triangulation(right, up, surface.regular_faces), fields, axes)

    def mirrored(self) -> "Plane":
        """Return the plane upside down, as the other half of a vessel. Vectors do not change."""
        mesh = self.triangulation
        return replace(self, triangulation=type(mesh)(mesh.x, -mesh.y, mesh.triangles))

    def magnitude(self, name: str) -> np.ndarray:
        """Return the length of the vector field ``name`` at each point."""
        return np.linalg.norm(self.fields[name], axis=1)

    def paint(self, axes: Any, values: np.ndarray, limits: Any, colours: str = "viridis") -> Any:
        """Draw ``values`` in 20 bands between two ``limits``, and return them for a colour bar."""
        axes.set_aspect("equal")
        axes.set_axis_off()
        levels = np.linspace(limits[0], limits[1], 21)
        inside = values.clip(*np.interp([1e-6, 1 - 1e-6], [0, 1], limits))
        return axes.tricontourf(self.triangulation, inside, levels, cmap=colours)

    def streamlines(
        self,
        axes: Any,
        density: tuple[float, float],
        colour: str = "white",
        window: tuple[tuple[float, float], ...] | None = None,
    ) -> None:
        """Draw the streamlines of the velocity in the plane, or in a ``window`` of two ranges."""
        spans = window or (self.triangulation.x, self.triangulation.y)
        x, y = (np.linspace(np.min(along), np.max(along), 150) for along in spans)
        u, v = self._sample(self.fields["velocity"][:, self.coordinates], *np.meshgrid(x, y))
        axes.streamplot(x, y, u, v, density, linewidth=0.5, color=colour, arrowsize=0.5)

    def _sample(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        # Matplotlib's own interpolator refuses the slivers that a cut through tetrahedra leaves.
        import pyvista as pv

        mesh = self.triangulation
        corners = np.column_stack([mesh.x, mesh.y, 0 * mesh.x])
        surface = pv.PolyData.from_regular_faces(corners, mesh.triangles)
        surface.point_data["values"] = values
        found = pv.PolyData(np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])).sample(surface)
        sampled = np.where(found["vtkValidPointMask"], found["values"].T, np.nan)
        return sampled.reshape(-1, *x.shape)


def colour_bar(figure: Any, mappable: Any, axes: Any, label: str, side: str = "bottom") -> None:
    """Add a slim colour bar for a ``mappable``, with round ticks, at one ``side`` of some axes."""
    from matplotlib.ticker import MaxNLocator

    style = {"location": side, "pad": 0.02, "shrink": 0.7, "aspect": 35, "ticks": MaxNLocator(5)}
    figure.colorbar(mappable, ax=axes, label=label, **style)
