"""Writes the volume mesh, centrelines and picture of a vessel, as ``fsi-forms mesh`` does."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fsi_forms import InputError
from meshing.progress import progress_shown


def write_mesh(
    surfaces: Sequence[Path],
    output: Path,
    unit: str,
    *,
    picture: bool = True,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Mesh a vessel, write the files, and print the mesher's report. Call this on one rank only.

    Args:
        surfaces: The surface files or their folder, or one segmented image.
        output: The gmsh file ``OUT.msh`` to write. The centrelines go to ``OUT_centrelines.vtp``.
        unit: The length unit of the input, of the lengths in ``options``, and of the mesh.
        picture: Whether to draw the named caps in ``OUT.png``.
        overwrite: Whether existing files may be replaced.
        **options: The keyword arguments of `meshing.mesh_surface`.

    Raises:
        InputError: The vessel cannot be meshed, or an output exists or cannot be written.
    """
    if output.suffix != ".msh":
        raise InputError(f"{output}: the output is a gmsh file, so its name must end in .msh")
    image = output.with_suffix(".png")
    lines = output.with_name(f"{output.stem}_centrelines.vtp")
    _check_outputs([output, lines, *[image] * picture], overwrite)

    # These take seconds to load, so a bad output is reported before they are.
    from meshing.centrelines import write_centrelines
    from meshing.surface import draw_faces, mesh_surface
    from problems.case.building.stored_meshes import write_generated

    with progress_shown():
        mesh, report = mesh_surface(surfaces, unit, **options)
    output.parent.mkdir(parents=True, exist_ok=True)
    write_generated(mesh, report, output)
    print(f"{report}\n\nwrote {output}", flush=True)
    if report.centrelines is None:
        lines.unlink(missing_ok=True)
    else:
        write_centrelines(report.centrelines, lines)
        print(f"wrote {lines}", flush=True)
    if picture:
        draw_faces(mesh, report, image)
        print(f"wrote {image}: check in this picture that the ends and the inlet are right")


def _check_outputs(paths: list[Path], overwrite: bool) -> None:
    """Refuse outputs that cannot be written, before minutes are spent on meshing."""
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, but the output must be a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path}: the file exists; choose another output, or pass --overwrite")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"{path}: cannot write in {folder}")
