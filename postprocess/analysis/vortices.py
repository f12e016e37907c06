"""The surfaces round the vortices of a frame, from VTK's contour filter."""

import math

import numpy as np
import pyvista as pv

from postprocess.analysis import statistics
from postprocess.analysis.results import Results


def vortices(results: Results, index: int | None, level: float | None) -> pv.PolyData:
    """Return the surface on which the Q-criterion has a ``level``, in the frame of this ``index``.

    The arguments are those of `Results.vortices`.
    """
    if index is None:
        index = _frame_of_peak_flow(results)
    lumen = results.frame(index, region="fluid", deformed=True)
    if level is None:
        sized = lumen.compute_cell_sizes(length=False)
        sizes = np.abs(sized["Volume"]) + sized["Area"]
        values = lumen["q_criterion"][lumen.cell_connectivity].reshape(len(sizes), -1)
        level = math.sqrt(np.average(values.mean(axis=1, dtype=float) ** 2, weights=sizes))
    surface = lumen.contour([level], "q_criterion")
    surface.field_data.update({"level": [level], "time": [results.times[index]]})
    return surface


def _frame_of_peak_flow(results: Results) -> int:
    history = {str(name): column.to_numpy() for name, column in results.history.items()}
    frames = results.frames_in_window()
    flows = statistics.outflows(history, results.summary)
    if not flows:
        return frames[-1]
    passing = np.abs(list(flows.values())).sum(axis=0)
    return frames[np.interp(results.times[frames], history["time"], passing).argmax()]
