"""Public vessel surfaces are voxelised, meshed from the voxels, and compared with the originals.

The voxels are a third of the vessel's smallest radius wide, and their grid has a random tilt. They
are meshed with no option about the anatomy, once from a label map and once from the closed, stepped
surface that marching cubes makes of them.

The script checks that each mesh has the original's caps and inlet, its lumen volume to within 3%
and its throat area to within 5%. After a short run with a constant inflow, its mean TAWSS must be
within 10% of that on the original's mesh. With --large, the script instead measures the time and
the memory that meshing a label map of 512³ voxels takes.

    FSI_FORMS_DATA=FOLDER python problems/voxelised.py [SURFACE ...] [--tilts N] [--no-flow]
"""

import argparse
import os
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pyvista as pv
import SimpleITK
from scipy.spatial.transform import Rotation
from skimage.measure import marching_cubes

from fsi_forms import InputError, on_root
from meshing import TaggedMesh, mesh_surface
from meshing.options import METRES, Options
from meshing.surface import MeshReport
from meshing.triangles.surface import lengths
from meshing.vessel import Vessel, read_vessel
from postprocess import Section, open_results
from problems.case import load_case, run_case
from problems.harness import patients
from problems.harness.script import Script, run, select

SURFACES = patients.SURFACES | {"coarctation": ("", "m")}
SUFFIXES = (".nii.gz", ".nrrd", ".mha")
HEADER = ("surface", "tilt", "from", "caps", "inlet", "volume, %", "throat, %", "mean TAWSS, %")


@dataclass(frozen=True)
class Original:
    """A public surface, closed with flat lids, and the narrowest place along its centrelines."""

    path: Path
    unit: str
    vessel: Vessel
    closed: pv.PolyData
    throat: Section
    least_radius: float


def read_original(name: str) -> Original:
    """Read the surface ``name`` of ``SURFACES``."""
    file, unit = SURFACES[name]
    path = patients.data_folder() / "surfaces" / name / file
    vessel = read_vessel(path, Options(unit, None, None, 0, None, None, 2, 0.0, 0.0))
    if vessel.centrelines is None:
        raise InputError(f"{path}: the vessel has one end only")
    points, tangents, radii = (
        np.concatenate([getattr(branch, part) for branch in vessel.centrelines.branches])
        for part in ("points", "tangents", "radii")
    )
    # Voxels round a closed end off, so the throat is sought a diameter or more from the ends.
    inner = np.all([lengths(points - end.centre) > 2 * end.radius for end in vessel.ends], axis=0)
    at = np.flatnonzero(inner)[radii[inner].argmin()]
    closed = vessel.wall.closed(vessel.wall.loops)
    polygons = pv.PolyData.from_regular_faces(closed.points, closed.triangles)
    least = min(radii[at], *(end.radius for end in vessel.ends))
    return Original(path, unit, vessel, polygons, Section(points[at], tangents[at]), least)


def label_map(original: Original, seed: int, size: int | None = None) -> SimpleITK.Image:
    """Voxelise ``original`` at the tilt of ``seed``. With a ``size``, it fills a cube so wide."""
    random, voxel = np.random.default_rng(seed), original.least_radius / 3
    axes = Rotation.random(random_state=random).as_matrix()
    if size:
        voxel = float(np.ptp(original.closed.points @ axes, axis=0).max()) / (size - 8)
    indices = original.closed.points @ axes / voxel
    start = indices.min(axis=0) - 3 - random.random(3)
    counts = np.ceil(indices.max(axis=0) - start).astype(int) + 4
    grid = pv.ImageData(dimensions=[size] * 3 if size else counts)
    in_voxels = pv.PolyData(indices - start, original.closed.faces)
    mask = in_voxels.voxelize_binary_mask(reference_volume=grid)["mask"].astype(np.uint8)
    image = SimpleITK.GetImageFromArray(mask.reshape(grid.dimensions[::-1]))
    image.SetSpacing([voxel] * 3)
    image.SetDirection(axes.ravel().tolist())
    image.SetOrigin((voxel * axes @ start).tolist())
    return image


def voxelise(original: Original, seed: int, stem: Path) -> dict[str, Path]:
    """Write a label map of ``original`` and its stepped surface, at the tilt of ``seed``."""
    image = label_map(original, seed)
    files = {"image": Path(f"{stem}{SUFFIXES[seed % 3]}"), "surface": Path(f"{stem}.stl")}
    SimpleITK.WriteImage(image, files["image"], useCompression=True)
    points, triangles, *_ = marching_cubes(SimpleITK.GetArrayFromImage(image).T, 0.5)
    axes = np.reshape(image.GetDirection(), (3, 3)) * image.GetSpacing()
    points = points @ axes.T + image.GetOrigin()
    pv.PolyData.from_regular_faces(points, triangles).save(files["surface"])
    return files


def throat_area(surface: pv.PolyData, throat: Section) -> float:
    """Return the area that the closed ``surface`` encloses in the plane of ``throat``."""
    rim = surface.slice(throat.normal, origin=throat.point)
    rim = rim.connectivity("closest", closest_point=throat.point)
    start, end = np.moveaxis(rim.points[rim.lines.reshape(-1, 3)[:, 1:]] - throat.point, 1, 0)
    return float(np.abs(np.cross(start, end) @ np.asarray(throat.normal)).sum() / 2)


def matching_caps(original: Original, report: MeshReport) -> dict[str, str]:
    """Return the original's name for each cap that lies within a diameter of one of its ends."""
    ends = original.vessel.ends
    names = {}
    for name, cap in report.caps.items():
        gaps = [lengths(end.centre - cap.centre) / end.radius for end in ends]
        if min(gaps) < 2:
            names[name] = ends[int(np.argmin(gaps))].name
    return names


def mean_tawss(script: Script, mesh: TaggedMesh, unit: str, stem: Path, flow: float) -> float:
    """Run the case that ``fsi-forms init`` writes for ``mesh``, with ``flow`` in mL/s."""
    path, case = Path(f"{stem}.msh"), Path(f"{stem}.toml")
    on_root(script.comm, lambda: mesh.write(path))
    patients.init_case(script, path, case, unit)
    settings = {"boundaries.inlet.flow": f"{flow} mL/s", "output.report": False}
    settings |= {"time.end": 0.02 if script.quick else 0.1}
    folder = run_case(load_case(case, settings), stem, overwrite=True, quiet=True)
    return open_results(folder).summary["wall"]["tawss"]["mean"]


def compare(script: Script, name: str) -> list[list[object]]:
    """Check the surface ``name`` at every tilt, and return its rows of the table."""
    original = read_original(name)
    unit, ends = original.unit, original.vessel.ends
    resolution = 2.5 if script.quick else None
    # The flow gives a mean velocity of 20 cm/s at the inlet.
    flow = 20 * ends[0].area * (100 * METRES[unit]) ** 2
    if with_flow := not script.options.no_flow:
        mesh = mesh_surface(original.path, unit, resolution=resolution, layers=0)[0]
        tawss = mean_tawss(script, mesh, unit, script.folder / name, flow)
    rows: list[list[object]] = []
    for seed in range(script.options.seed, script.options.seed + script.options.tilts):
        stem = script.folder / f"{name}_{seed}"
        for form, path in on_root(script.comm, partial(voxelise, original, seed, stem)).items():
            what = f"{name}, tilt {seed}, {form}"
            try:
                mesh, report = mesh_surface(path, unit, resolution=resolution, layers=0)
            except InputError as error:
                script.check(f"{what}: meshed ({error})", 0, low=1)
                rows.append([name, seed, form, "refused", "", "", "", ""])
                continue
            names = matching_caps(original, report)
            wrong = len(ends) + len(report.caps) - 2 * len(set(names.values()))
            script.check(f"{what}: caps that are missing or spurious", wrong, high=0)
            same = script.check(f"{what}: the same inlet", names.get("inlet") == "inlet", low=1)
            skin = pv.PolyData.from_regular_faces(mesh.points, mesh.facets)
            areas = [throat_area(surface, original.throat) for surface in (skin, original.closed)]
            ratios = {
                "lumen volume": (report.volume / original.vessel.wall.volume, 3),
                "throat area": (areas[0] / areas[1], 5),
            }
            if with_flow:
                found = mean_tawss(script, mesh, unit, Path(f"{stem}_{form}"), flow)
                ratios["mean TAWSS"] = (found / tawss, 10)
            for quantity, (ratio, most) in ratios.items():
                script.check(f"{what}: error of the {quantity}, %", 100 * (ratio - 1), -most, most)
            errors = [f"{100 * (ratio - 1):+.1f}" for ratio, _ in ratios.values()]
            caps, inlet = f"{len(report.caps)} of {len(ends)}", "right" if same else "wrong"
            rows.append([name, seed, form, caps, inlet, *errors, *["not run"] * (not with_flow)])
    return rows


def measure_large(script: Script, name: str) -> None:
    """Run ``fsi-forms mesh`` on a large label map of the surface ``name``, as a child process."""
    original, path = read_original(name), script.folder / f"{name}_large.nii.gz"
    SimpleITK.WriteImage(label_map(original, script.options.seed, 512), path)
    words = ["mesh", str(path), "--unit", original.unit, "--overwrite"]
    words += ["-o", str(script.folder / f"{name}_large.msh")]
    command = [sys.executable, "-m", "problems.case", *words]
    _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, dict(os.environ)), 0)
    script.check(f"{name}, 512³: exit status", os.waitstatus_to_exitcode(status), 0, 0)
    script.check(f"{name}, 512³: CPU seconds", usage.ru_utime + usage.ru_stime, high=120)
    # A child process inherits its parent's peak memory, so this is an upper bound.
    script.check(f"{name}, 512³: peak memory, GB", usage.ru_maxrss * 1024 / 1e9, high=4)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "surfaces", nargs="*", metavar="SURFACE", help=f"any of {', '.join(SURFACES)}"
    )
    parser.add_argument(
        "--tilts", type=int, default=1, help="grid orientations to try (default: 1)"
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="the seed of the first tilt (default: 0)"
    )
    parser.add_argument("--no-flow", action="store_true", help="compare the geometry only")
    parser.add_argument("--large", action="store_true", help="mesh 512³ voxels, on one rank")


def main(script: Script) -> None:
    names = select(script.options.surfaces, SURFACES, "surface")
    if script.options.large:
        return measure_large(script, names[0])
    script.table("voxelised", HEADER, [row for name in names for row in compare(script, name)])


if __name__ == "__main__":
    sys.exit(run(main, add_arguments=add_arguments))
