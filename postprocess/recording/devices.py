"""The file that shows where a run's devices lie."""

from functools import partial
from pathlib import Path

import numpy as np

from fsi_forms import Simulation
from fsi_forms.devices.kinds import SHAPE_KINDS
from postprocess.files import folder as layout
from postprocess.files.storage import write_together
from postprocess.files.vtk_xml import write_surface


def write_devices(simulation: Simulation, folder: Path) -> None:
    """Write the shapes of any devices of a ``simulation`` to a result ``folder``. Collective."""
    # A sheet that crosses only an edge or two has no facets.
    shapes = [shape for shape in simulation.device_shapes() if len(shape.facets)]
    if not shapes:
        return
    model = simulation.model
    labelled = []
    for device, kind, corners in shapes:
        labels = list(model.devices).index(device), SHAPE_KINDS.index(kind)
        points = corners.reshape(-1, 3)
        labelled.append(np.column_stack([points, np.tile(labels, (len(points), 1))]))
    # The facets of one shape share the corners that differ only by rounding.
    rows, nodes = np.unique(np.vstack(labelled).astype(np.float32), axis=0, return_inverse=True)
    facets = nodes.reshape(-1, model.domain.dimension)
    arrays = {"device": rows[:, 3].astype(np.int32), "kind": rows[:, 4].astype(np.int32)}
    write = partial(write_surface, folder / layout.DEVICES, rows[:, :3], facets, arrays)
    write_together(model.domain.comm, folder / layout.DEVICES, write, root_only=True)
