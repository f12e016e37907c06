"""The report of a result folder, with the centrelines that its curves along the vessel need.

The centrelines are found here because ``postprocess``, which writes the report, does not import
``meshing``.
"""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import postprocess
from fsi_forms import InputError
from fsi_forms.files import replacing
from postprocess.analysis.along import is_vessel
from postprocess.files import folder as layout
from postprocess.files.stored_mesh import read_face_corners

if TYPE_CHECKING:
    from meshing.triangles.open_ends import End
    from meshing.triangles.surface import Surface


def report_folder(folder: str | os.PathLike[str]) -> Path:
    """Write the report of the result folder ``folder``, and return its path. Not collective.

    The vessel's centrelines are found and stored first, unless the folder has them already. If
    they cannot be found, the report says why.
    """
    results = postprocess.open_results(folder)
    failure = None
    path = results.folder / layout.CENTRELINES
    if is_vessel(results.summary) and not path.exists():
        try:
            store_centrelines(results, path)
        # Whatever goes wrong with an odd geometry, a finished run must still get its report.
        except Exception as error:
            cause = str(error) if isinstance(error, InputError | OSError) else repr(error)
            failure = f"No centrelines could be found: {cause.rstrip('.')}."
    return postprocess.write_report(folder, centreline_failure=failure)


def store_centrelines(results: postprocess.Results, path: Path) -> None:
    """Find the centrelines of the vessel of some ``results``, and write them to ``path``."""
    from meshing.centrelines import write_centrelines
    from meshing.centrelines.tracing import find_centrelines
    from meshing.triangles.surface import Surface

    facets = results.wall.triangulate()
    wall = Surface(np.array(facets.points, dtype=float), np.array(facets.regular_faces))
    with replacing(path) as partial:
        write_centrelines(find_centrelines(wall, _ends(wall, results)), partial)


def _ends(wall: "Surface", results: postprocess.Results) -> list["End"]:
    """Return an end for each border of the wall, starting with the one that most blood enters."""
    from meshing.triangles.open_ends import end_of

    faces = _faces_at(wall, results)
    if len(faces) < 2:
        raise InputError("the wall is not a tube with an opening at each end")
    summary = results.summary
    ends = []
    ranks = []
    for index, (loop, face) in enumerate(zip(wall.loops, faces, strict=True)):
        prescribed = summary["openings"][face]["kind"] == "inflow"
        inflow = summary["faces"][face]["mean_flow"] * (1 if prescribed else -1)
        # One face of a user's mesh may hold the caps of several branches.
        name = face if faces.count(face) == 1 else f"{face} ({faces[: index + 1].count(face)})"
        ends.append(replace(end_of(wall, loop), name=name, is_inlet=prescribed))
        ranks.append((max(inflow, 0), prescribed, ends[-1].area))
    return [ends[index] for index in sorted(range(len(ends)), key=ranks.__getitem__, reverse=True)]


def _faces_at(wall: "Surface", results: postprocess.Results) -> list[str]:
    """Return the open face that closes each border of the wall."""
    from scipy.spatial import KDTree

    from meshing.triangles.surface import place

    names = list(results.summary["openings"])
    tags = results.summary["mesh"]["faces"]
    facets = read_face_corners(results.folder, [tags[name] for name in names])
    corners = [each.reshape(-1, each.shape[-1]) for each in facets]
    owners = np.arange(len(names)).repeat([len(points) for points in corners])
    tree = KDTree(np.vstack(corners))
    faces = []
    for loop in wall.loops:
        rim = wall.points[wall.sides[loop, 0]]
        distances, nearest = tree.query(rim)
        side = np.linalg.norm(wall.side_vectors[loop], axis=1).max() * results.summary["degree"]
        if distances.max() > side:
            where = place(rim[distances.argmax()])
            raise InputError(f"the wall has a border at {where} that is not an inlet or an outlet")
        faces.append(names[np.bincount(owners[nearest]).argmax()])
    return faces
