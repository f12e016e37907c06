"""A generated mesh in a result folder, with the record of what it was made from."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fsi_forms import InputError
from fsi_forms.errors import warn
from fsi_forms.files import replacing
from meshing import TaggedMesh
from meshing.annotations import Annotations
from meshing.parallel.converted import read_converted
from postprocess.files.folder import GENERATED_MESH, coarse_levels
from postprocess.files.storage import as_output_error, write_json
from postprocess.files.stored_settings import differences, without_marks
from problems.case.inputs.mesh_unit import stamp_unit

if TYPE_CHECKING:
    from meshing.surface import MeshReport

_VERSION = 1


@dataclass(frozen=True)
class CaseMesh:
    """A mesh of a case, in the case's mesh unit.

    Attributes:
        mesh: the mesh.
        jet_time: the mesher's estimate of the time scale of the fastest jet, in seconds.
        report: the mesher's report, if the mesh has just been made.
        record: what is stored beside such a mesh, so that it can be used again.
        refinement: the refinement with which it was made.
    """

    mesh: TaggedMesh
    jet_time: float | None = None
    report: "MeshReport | None" = None
    record: dict[str, Any] | None = None
    refinement: float = 1.0

    def store(self, folder: Path) -> None:
        """Write a new mesh to a result ``folder``."""
        if self.report is None or self.record is None:
            return
        path = folder / f"{GENERATED_MESH}.msh"
        with as_output_error(path):
            folder.mkdir(parents=True, exist_ok=True)
            # A record says that its mesh is complete, so it is removed first and written last.
            path.with_suffix(".json").unlink(missing_ok=True)
            write_generated(self.mesh, self.report, path)
            write_json(path.with_suffix(".json"), self.record)

    def draw(self, path: Path) -> None:
        """Write a picture of a new mesh's caps to ``path``."""
        from meshing.surface import draw_faces

        assert self.report is not None
        with as_output_error(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            draw_faces(self.mesh, self.report, path)


def write_generated(mesh: TaggedMesh, report: "MeshReport", path: Path) -> None:
    """Write a ``mesh`` to a gmsh file at ``path``, with the unit and anatomy of its ``report``."""
    with replacing(path, keep_suffix=True) as partial_path:
        mesh.write(partial_path)
        Annotations(report.sacs, report.doubts, report.vessel.implants).append_to(partial_path)
        stamp_unit(partial_path, report.unit)


def recorded(
    mesh: TaggedMesh, report: "MeshReport", inputs: dict[str, Any], warnings: list[str]
) -> CaseMesh:
    """Return a new ``mesh`` with its record: the ``inputs`` that made it, and the ``warnings``."""
    record = {
        "version": _VERSION,
        "inputs": without_marks(inputs),
        "adapted": report.adapted,
        "jet_time": report.jet_time,
        "warnings": warnings,
    }
    return CaseMesh(mesh, report.jet_time, report, record, inputs["refinement"])


def stored_mesh(folder: Path, inputs: dict[str, Any], adapted_too: bool) -> CaseMesh | None:
    """Return the mesh that was stored in ``folder``, if it was made from these ``inputs``.

    One that was adapted to a computed flow depends on more than those, and needs ``adapted_too``.
    """
    path = folder / f"{GENERATED_MESH}.msh"
    try:
        record = json.loads(path.with_suffix(".json").read_bytes())
        if record["version"] != _VERSION or differences(record["inputs"], inputs):
            return None
        if record.get("adapted") and not adapted_too:
            return None
        stored = CaseMesh(read_converted(path), record["jet_time"], refinement=inputs["refinement"])
        texts = record["warnings"]
    except (OSError, ValueError, LookupError, TypeError, InputError):
        # What is missing or damaged is made again, and resuming then checks that it is the same.
        return None
    for text in texts:
        warn(text)
    return stored


def borrowed_mesh(run: Path | None, refinement: float | None = None) -> CaseMesh | None:
    """Return the mesh of this ``refinement`` from the folder of any other ``run``, or its first."""
    if run is None:
        return None
    for folder in (*coarse_levels(run), *[run] * bool(refinement)):
        with suppress(OSError, ValueError, LookupError):
            inputs = json.loads((folder / f"{GENERATED_MESH}.json").read_bytes())["inputs"]
            if refinement in (None, inputs["refinement"]):
                return stored_mesh(folder, inputs, adapted_too=True)
    return None
