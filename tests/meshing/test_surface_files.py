"""The files that a surface, its caps and their names come in."""

import re

import numpy as np
import pytest
import pyvista

from fsi_forms import InputError
from meshing import mesh_surface
from meshing.surface.files import read_surfaces
from tests.meshing.surfaces import (
    capped,
    cone,
    face_points,
    save,
)

pytestmark = pytest.mark.filterwarnings("error::fsi_forms.ModelWarning")


def test_face_ids_and_names_are_kept(tmp_path):
    points, triangles, faces = capped(*cone())
    path = save(tmp_path / "a.vtp", points, triangles, np.array([4, 17, 9])[faces])
    mesh, _ = mesh_surface(path, "mm", resolution=3, inlets=[9])
    assert mesh.faces == {"inlet": 9, "outlet_1": 17, "wall": 4}
    assert face_points(mesh, "inlet")[:, 2] == pytest.approx(15)
    path.with_suffix(".mdl").write_text('<face id="17" name="cap_a"/><face name="cap_b" id="9"/>')
    mesh, _ = mesh_surface(path, "mm", resolution=3, keep_names=True)
    assert mesh.faces == {"cap_a": 17, "cap_b": 9, "wall": 4}


@pytest.mark.parametrize("turn", [0, 0.07], ids=["matching", "not matching"])
def test_caps_in_files_of_their_own(tmp_path, turn):
    points, triangles, faces = capped(*cone())
    wall = save(tmp_path / "wall.stl", points, triangles[faces == 0])
    (tmp_path / "caps").mkdir()
    turned = points @ [[np.cos(turn), np.sin(turn), 0], [-np.sin(turn), np.cos(turn), 0], [0, 0, 1]]
    save(tmp_path / "caps" / "distal.stl", turned, triangles[faces == 1])
    save(tmp_path / "caps" / "inlet.stl", turned, triangles[faces == 2, ::-1])
    _, report = mesh_surface(wall, "mm", caps=tmp_path / "caps", resolution=3)
    assert report.caps["inlet"].centre[2] == pytest.approx(15)
    assert report.caps["outlet_1"].source == "distal"


@pytest.mark.parametrize("suffix", [".stl", ".vtp", ".ply", ".obj", ".txt"])
@pytest.mark.parametrize("content", [b"", b"not a surface\n" * 20])
def test_files_that_are_no_surface_are_refused(tmp_path, suffix, content):
    path = tmp_path / f"a{suffix}"
    path.write_bytes(content)
    with pytest.raises(InputError, match=re.escape(path.name)):
        mesh_surface(path, "mm")


@pytest.mark.parametrize("suffix", [".stl", ".vtp", ".ply"])
def test_files_cut_short_are_refused(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", *cone())
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        mesh_surface(path, "mm")


@pytest.mark.parametrize("form", ["utf-8-sig", "utf-16", "padded"])
def test_stl_as_other_programs_save_it(tmp_path, form):
    path = tmp_path / "a.STL"
    surface = pyvista.PolyData.from_regular_faces(*cone(rings=3))
    surface.save(path, binary=form == "padded")
    if form == "padded":
        path.write_bytes(b"solid part".ljust(80) + path.read_bytes()[80:] + bytes(2))
    else:
        path.write_text(path.read_text(), encoding=form, newline="\r\n")
    assert read_surfaces([path])[0].areas.sum() == pytest.approx(surface.area)
