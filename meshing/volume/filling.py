"""Make the volume mesh of a vessel from its repaired wall and its named ends."""

from contextlib import suppress

import numpy as np

from fsi_forms import InputError
from fsi_forms.errors import warn
from meshing.options import Options
from meshing.progress import stage
from meshing.report import MeshReport, Opening
from meshing.tagged import TaggedMesh
from meshing.triangles.crossings import without_self_intersections
from meshing.triangles.open_ends import End
from meshing.triangles.surface import Array, Surface, lengths, place
from meshing.vessel import Vessel
from meshing.volume.adaptation import ComputedFlow, adapted_sizes, expected_cells
from meshing.volume.assembly import Volume, filled_volume, smoothed_field, wall_thickness
from meshing.volume.flow import DesignFlow, WallFlow, resting_flow, wall_flow
from meshing.volume.layers import layer_depths
from meshing.volume.quality import Quality, signed_volumes
from meshing.volume.remesh import filleted, remeshed, resampled
from meshing.volume.shape import Shape, shape_of
from meshing.volume.sizing import Sizes, cell_sizes

# A cell is a sliver if its quality is below this share of its part's median. The limit is relative
# because boundary layers are flat by design.
SLIVER = 0.04


def filled(
    vessel: Vessel,
    options: Options,
    flow: DesignFlow | None = None,
    computed: ComputedFlow | None = None,
) -> tuple[TaggedMesh, MeshReport]:
    """Remesh the wall of a vessel and fill it, and return the mesh and its report.

    Args:
        vessel: the anatomy.
        options: the options of the mesh. Sizes that they state win over the flow.
        flow: the flow for which the other sizes are chosen, by default that of a resting adult.
        computed: that flow on a coarser mesh, to which the sizes are then adapted. If no such mesh
            can be made, the result is the unadapted one, as the report's ``adapted`` says.
    """
    design = flow or resting_flow(vessel.wall, vessel.ends, options.unit)
    try:
        stage("choosing the cell sizes")
        shape, estimate = _estimated(vessel, options, design)
        if computed is not None and computed.is_usable and _is_free(options):
            with suppress(InputError):
                sizes = adapted_sizes(shape, vessel, estimate, computed, options)
                return _filled(vessel, shape, sizes, options, estimate.jet_time)
        sizes = cell_sizes(shape.wall, shape.radius, estimate, options)
        return _filled(vessel, shape, sizes, options, estimate.jet_time)
    except InputError as error:
        raise InputError(f"{vessel.source}: {error}") from error


def jet_time_of(vessel: Vessel, options: Options, flow: DesignFlow) -> float | None:
    """Return the ``jet_time`` that `filled` would report for these arguments, without meshing."""
    _, estimate = _estimated(vessel, options, flow)
    return estimate.jet_time


def adapted_cells(vessel: Vessel, options: Options, flow: DesignFlow) -> float | None:
    """Return about how many cells an adapted mesh will have, or None if its sizes are stated."""
    if not _is_free(options):
        return None
    shape, estimate = _estimated(vessel, options, flow)
    return expected_cells(shape, estimate, options)


def _estimated(vessel: Vessel, options: Options, flow: DesignFlow) -> tuple[Shape, WallFlow]:
    """Return the shape of a ``vessel``, and the estimate of the ``flow`` along its wall."""
    shape = shape_of(vessel, options.shape == "smooth")
    return shape, wall_flow(shape.wall, vessel.ends, shape.lumen_radius, flow)


def _is_free(options: Options) -> bool:
    return options.size is None and options.resolution is None and options.layers != 0


def _filled(
    vessel: Vessel, shape: Shape, sizes: Sizes, options: Options, jet_time: float | None
) -> tuple[TaggedMesh, MeshReport]:
    stage("remeshing the wall")
    ends = vessel.ends
    layers = sizes.layers
    is_adapted = sizes.core is not None
    wall = remeshed(shape, ends, sizes.edges, straddle=options.shape == "smooth", quick=is_adapted)
    wall = without_self_intersections(
        filleted(wall) if layers or options.has_wall else wall, report=False
    )
    radius = resampled(shape.wall.points, shape.radius, wall.points)
    depths = _depths(wall, radius, shape, sizes)
    thickness = wall_thickness(wall, radius, options, vessel.centrelines)
    stage("filling the lumen")
    try:
        volume = filled_volume(wall, ends, thickness, depths, options, sizes.core)
    except InputError as error:
        if options.layers is not None or is_adapted:
            raise
        volume = filled_volume(wall, ends, thickness, depths[:1], options, None)
        layers = 0
        warn(f"the mesh has no boundary layers, so its wall shear stress is only rough: {error}")
    _name_sacs(volume, "interface" if options.has_wall else "wall", vessel)
    mesh = volume.tagged(vessel.face_numbers(volume.faces))
    mesh.sacs = None if vessel.sac_numbers is None else vessel.sacs
    caps = {end.name: _opening(volume, end, mesh.faces[end.name]) for end in ends}
    lumen = float(signed_volumes(mesh.points, mesh.cells[mesh.cell_tags == 1]).sum())
    report = MeshReport(
        unit=options.unit,
        quality=_checked_quality(volume),
        caps=caps,
        edge_lengths=(float(wall.spacing.min()), float(wall.spacing.max())),
        volume=lumen,
        volume_change=lumen / shape.smooth.volume - 1,
        wall_thickness=_min_median_max(volume.wall_thickness),
        layers=layers,
        first_layer=_min_median_max(depths[1] if layers else None),
        jet_time=jet_time,
        vessel=vessel,
        adapted=is_adapted,
    )
    if abs(report.volume_change) > 0.06:
        warn(
            f"meshing changed the lumen's volume by {report.volume_change:+.0%}: choose a smaller "
            "size"
        )
    return mesh, report


def _depths(wall: Surface, radius: Array, shape: Shape, sizes: Sizes) -> Array:
    """Return the depth of each level of the boundary layers below the remeshed ``wall``."""
    boundary_layer = resampled(shape.wall.points, sizes.boundary_layer, wall.points)
    # Layers whose thickness varied from point to point would add to the numerical friction.
    passes = round(8 * sizes.refinement**2)
    boundary_layer = smoothed_field(wall, boundary_layer, passes)
    size = smoothed_field(wall, wall.spacing, passes)
    room = np.minimum(smoothed_field(wall, radius, passes), 1.2 * radius)
    return layer_depths(boundary_layer, size, room, sizes.layers, sizes.refinement)


def _name_sacs(volume: Volume, face: str, vessel: Vessel) -> None:
    """Give each sac's share of the wall, which is this ``face``, a face of its own."""
    facets = volume.faces[face]
    centres = volume.points[facets].mean(axis=1)
    numbers = vessel.sac_numbers_at(centres)
    for number, sac in enumerate(vessel.sacs, start=1):
        # All meshes of a vessel must have the same faces, however coarse they are.
        if number not in numbers:
            numbers[np.where(numbers, np.inf, lengths(centres - sac.centre)).argmin()] = number
        volume.faces[sac.name] = facets[numbers == number]
    volume.faces[face] = facets[numbers == 0]


def _min_median_max(values: Array | None) -> tuple[float, ...] | None:
    return None if values is None else tuple(np.percentile(values, [0, 50, 100]).tolist())


def _opening(volume: Volume, end: End, number: int) -> Opening:
    cap = Surface(volume.points, volume.faces[end.name])
    area = float(cap.areas.sum())
    centre = cap.areas @ cap.centres / area
    return Opening(
        number, area, tuple(centre.tolist()), tuple(end.normal.tolist()), str(end.origin)
    )


def _checked_quality(volume: Volume) -> dict[str, Quality]:
    quality = {name: Quality.of(volume.points, cells) for name, cells in volume.parts.items()}
    for name, part in quality.items():
        where = place(np.array(part.worst_at))
        if not part.worst > 0:
            raise InputError(f"a cell near {where} is inverted: smooth the surface there")
        if part.worst < SLIVER * part.median:
            warn(
                f"a sliver cell of quality {part.worst:.2g} in the {name} near {where} may slow "
                "the solver; if it is at a slanted end, add a short extension"
            )
    return quality
