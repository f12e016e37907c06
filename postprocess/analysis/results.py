"""Reading a result folder back. Nothing here is collective."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsi_forms import InputError
from postprocess.analysis import sections, statistics
from postprocess.analysis.result_warnings import list_warnings
from postprocess.analysis.sacs import rows_of
from postprocess.analysis.sections import Section
from postprocess.files import folder as layout
from postprocess.files import table, vtk_xml
from postprocess.files.numbering import look_up
from postprocess.files.summary import Summary
from postprocess.files.vtk_reading import join_pieces, read_field, read_pieces, read_vtk

if TYPE_CHECKING:
    import pandas as pd
    import pyvista as pv

    from postprocess.analysis.along.tables import AlongVessel


def open_results(folder: str | os.PathLike[str]) -> "Results":
    """Open a result folder as it is now: finished, still being written, or left by a killed run.

    Args:
        folder: the result folder.

    Returns:
        The run's history, wall and frames.

    Raises:
        InputError: if the folder is not a result of fsi-forms, or is damaged.
    """
    return Results(Path(folder))


class Results:
    """The results of a run, in the run's own units. `open_results` returns them.

    Args:
        folder: the result folder.

    Attributes:
        folder: the result folder.
        summary: the content of summary.json, brought up to the last row of the history. Its
            ``status`` is ``"killed"`` if the file says ``"running"`` but no process is writing.
        times: the time of each frame.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        running = layout.is_being_written(folder)
        self.summary = layout.read_summary(folder)
        if self.summary["status"] == "running" and not running:
            self.summary["status"] = "killed"
        path = folder / "history.csv"
        not_begun = self.summary["status"] not in ("completed", "untrusted") and not path.exists()
        self._table = {"time": np.empty(0)} if not_begun else table.read(path)
        try:
            self.summary = cast(
                Summary, self.summary | statistics.analyse(self._table, self.summary)
            )
        except KeyError as error:
            raise InputError(f"{folder} is damaged or was edited: it lacks {error}.") from None
        self.summary["warnings"] = list_warnings(self.summary)
        frames = vtk_xml.read_collection(folder / "fields.pvd")
        self._frames = [folder / name for name in frames]
        self.times: NDArray[np.float64] = np.array(list(frames.values()))

    def _repr_html_(self) -> str | None:
        from postprocess.report.page import in_a_cell

        return in_a_cell(self)

    @property
    def history(self) -> "pd.DataFrame":
        """The table in history.csv, with a row for each step."""
        import pandas as pd

        return pd.DataFrame(self._table)

    @property
    def faces(self) -> "pd.DataFrame":
        """A table of each open face's size, and of its pressure and flow over the last cycle."""
        import pandas as pd

        sizes = ("area", "diameter", "cells_across")
        openings: Mapping[str, Mapping[str, object]] = self.summary["openings"]
        rows = {
            name: {**values, **{size: openings[name][size] for size in sizes}}
            for name, values in self.summary["faces"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def wall(self) -> "pv.PolyData":
        """The wall with its averages, from wall.vtp. Each checkpoint updates it."""
        if not (self.folder / "wall.vtp").exists():
            raise InputError(f"{self.folder} has no wall.vtp yet: the first checkpoint writes it.")
        return read_vtk(self.folder / "wall.vtp")

    @property
    def sacs(self) -> "pd.DataFrame":
        """The table in sacs.csv, with a row for each aneurysm."""
        return self._regional("sacs")

    @property
    def regions(self) -> "pd.DataFrame":
        """The table in regions.csv, with a row for each region that the run has marked."""
        return self._regional("regions")

    @property
    def regional_history(self) -> "pd.DataFrame":
        """The flow in the sacs and regions, with a row for each step."""
        import pandas as pd

        path = self.folder / layout.REGIONAL_HISTORY
        return pd.DataFrame(table.read(path) if path.exists() else {"time": np.empty(0)})

    def wall_means(self, inside: ArrayLike) -> dict[str, float]:
        """Return the area of a part of the wall, and the mean of each of its maps over that part.

        Args:
            inside: a value for each point of `wall` that is true or positive within the part. With
                a signed distance, the part's border runs through the facets.
        """
        from postprocess.analysis.patches import facets_of
        from postprocess.analysis.wall_patches import WallPatch, level_of

        wall = self.wall
        level = level_of(inside)
        if level.shape != (wall.n_points,) or not (level > 0).any():
            raise InputError(
                f"inside: expected a value for each of the wall's {wall.n_points} points, of which "
                "some are true or positive."
            )
        patch = WallPatch(np.array(wall.points, float), facets_of(wall), [level])
        return {"area": patch.area, **patch.means(dict(wall.point_data))}

    def frame(
        self,
        index: int = -1,
        *,
        time: float | None = None,
        region: str | None = None,
        deformed: bool = False,
    ) -> "pv.UnstructuredGrid":
        """Return one frame as a pyvista mesh, with the fields as its arrays.

        Args:
            index: the frame's index in ``times``. The default is the last frame.
            time: in place of an index, a time to which the nearest frame is taken.
            region: ``"fluid"`` or ``"solid"``, for that part of the mesh alone.
            deformed: whether to move the points by the displacement from their reference position.

        Raises:
            InputError: if there is no frame yet, or its files are damaged.
        """
        if region not in (None, "fluid", "solid"):
            raise InputError(f'region: expected "fluid", "solid" or None, not {region!r}.')
        if not self._frames:
            raise InputError(f"{self.folder} has no frames yet.")
        if time is not None:
            index = int(np.abs(self.times - time).argmin())
        grid = join_pieces(read_pieces(self._frames[index]), region)
        # A membrane moves by itself, and its mesh stays in place.
        if deformed and "displacement" in grid.point_data and not self.summary.get("membrane"):
            grid.points = grid.points + grid["displacement"]
        return grid

    def profile(
        self, start: ArrayLike, end: ArrayLike, *, time: float | None = None, points: int = 101
    ) -> "pd.DataFrame":
        """Sample the fields of one frame along a straight line in the reference mesh.

        Args:
            start: the first point of the line, in the run's unit of length.
            end: the last point of the line.
            time: the frame nearest to this time is sampled, and by default the last.
            points: the number of evenly spaced samples.

        Returns:
            A table with a row for each sample: its distance from the start, its coordinates and the
                fields, which are NaN outside the mesh.
        """
        return sections.profile(self.frame(time=time), start, end, points)

    def section(self, section: Section) -> "pd.DataFrame":
        """Measure a cross-section in every frame.

        Args:
            section: the cross-section, which stays fixed in space while the wall moves.

        Returns:
            A table of the area, the mean pressure and the flow, indexed by time.
        """
        import pandas as pd

        frames = (self.frame(i, region="fluid", deformed=True) for i in range(len(self.times)))
        return pd.DataFrame(map(section.measure, frames), pd.Index(self.times, name="time"))

    def pressure_drop(self, upstream: str | Section, downstream: str | Section) -> "pd.DataFrame":
        """Compare the pressures at two places over time.

        For a fractional flow reserve, divide the mean of the column ``downstream`` over a cycle by
        that of ``upstream``.

        Args:
            upstream: the name of a face or a probe, or a cross-section.
            downstream: the second place, given in the same way.

        Returns:
            A table of both pressures, their difference and their ratio, indexed by time. It has a
            row for each step, or for each frame if a place is a cross-section.
        """
        import pandas as pd

        pressures = {"upstream": self._pressure(upstream), "downstream": self._pressure(downstream)}
        result = pd.concat(pressures, axis=1, join="inner")
        result["pressure_drop"] = result["upstream"] - result["downstream"]
        result["pressure_ratio"] = result["downstream"] / result["upstream"]
        return result

    def pathlines(
        self,
        seeds: ArrayLike | None = None,
        *,
        start: float | None = None,
        duration: float | None = None,
        count: int = 200,
    ) -> "pv.PolyData":
        """Follow particles of blood through the frames.

        The last cycle repeats. In a steady flow the paths are streamlines.

        Args:
            seeds: the points to start from, one in each row. By default they are scattered through
                the lumen, and released all through the cycle.
            start: the time of their release. By default it is the start of the last cycle.
            duration: how long they are followed, unless they leave. By default it is one cycle.
            count: the number of scattered points, if no seeds are given.

        Returns:
            A line for each particle, with the arrays ``seed``, ``time`` and ``velocity``.

        Raises:
            InputError: if the run has too few frames, or no seed lies in the lumen.
        """
        from postprocess.analysis.tracing import Flow

        flow = Flow(self)
        if seeds is None:
            released = flow.scattered(count, start)
        else:
            released = flow.seeds(seeds, flow.start if start is None else start)
        return flow.paths(released, flow.span if duration is None else duration)

    def vortices(self, index: int | None = None, *, level: float | None = None) -> "pv.PolyData":
        """Return the surfaces round the vortices of one frame, from VTK's contour filter.

        Args:
            index: the frame's index in ``times``. By default it is that of the peak flow.
            level: the Q-criterion on the surfaces, in 1/s². By default it is that criterion's root
                mean square over the lumen.

        Returns:
            The surfaces, with the frame's arrays. Their ``field_data`` has ``level`` and ``time``.
        """
        from postprocess.analysis.vortices import vortices

        return vortices(self, index, level)

    def along_vessel(self) -> "AlongVessel":
        """Measure the sections along the vessel, and find its narrowings.

        They follow the folder's centrelines.vtp, which ``fsi-forms run`` and ``report`` write.

        Returns:
            The tables of along_vessel.csv and narrowings.csv, as ``sections`` and ``narrowings``.

        Raises:
            InputError: if the folder has no centrelines, or no section crosses the vessel.
        """
        from postprocess.analysis.along.tables import measure_along

        path = self.folder / layout.CENTRELINES
        if not path.exists():
            raise InputError(
                f"{self.folder} has no centrelines yet: run fsi-forms report on this folder."
            )
        if b'"CapNames"' not in (text := path.read_bytes()) or b"</VTKFile>" not in text[-20:]:
            raise InputError(
                f"{path} is damaged, or another program wrote it. Move it away, and run "
                "fsi-forms report on this folder."
            )
        lines = read_vtk(path)
        lumen = self.frame(region="fluid")
        pressure_in = partial(self.field, "pressure", nodes=lumen["node"])
        return measure_along(lines, lumen, self.wall, self.times, self.summary, pressure_in)

    def field(self, name: str, index: int, nodes: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return one field of a frame at some nodes, which is much faster than the whole frame.

        Args:
            name: the field, such as ``"pressure"``.
            index: the frame's index in ``times``.
            nodes: the keys of the nodes, which any frame has in its array ``node``.
        """
        path = self._frames[index]
        return read_field(path, name)[look_up(read_field(path, "node"), nodes)].astype(float)

    def frames_in_window(self) -> list[int]:
        """Return the indices of the frames that the means cover, or else that of the last."""
        start, end = self.summary.get("window", (np.inf, np.inf))
        slack = (self.summary["step"] or 0) / 2
        inside = (self.times > start + slack) & (self.times <= end + slack)
        return np.flatnonzero(inside).tolist() or [len(self.times) - 1]

    def _regional(self, kind: str) -> "pd.DataFrame":
        import pandas as pd

        columns, rows = rows_of(self.summary, kind)
        cells = [[np.nan if cell is None else cell for cell in row] for row in rows]
        return pd.DataFrame(cells, columns=columns).set_index("name")

    def _pressure(self, place: str | Section) -> "pd.Series":
        if isinstance(place, Section):
            return self.section(place)["pressure"]
        known = [c.removesuffix(".pressure") for c in self._table if c.endswith(".pressure")]
        if place not in known:
            raise InputError(
                f"{place!r} is not a face or a probe. Choose from: {', '.join(known)}."
            )
        return self.history.set_index("time")[f"{place}.pressure"]
