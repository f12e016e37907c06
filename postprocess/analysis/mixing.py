"""How the blood of several inlets is shared among the outlets, from particles that follow it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from postprocess.analysis.results import Results
from postprocess.files.stored_mesh import read_face_corners

if TYPE_CHECKING:
    from postprocess.analysis.tracing import Flow

# The mean of a changing flow needs so many frames.
_FRAMES = 8
# Each inlet releases so many particles, in so many groups if its flow changes in time.
_PARTICLES = 1000
_RELEASES = 8
# They are chosen by their flux among so many times as many places.
_CANDIDATES = 10
# They start this share of a facet's size inside the lumen.
_DEPTH = 0.02
# They are followed until the lumen's volume has passed so many times, and for a cycle at least.
_TURNOVERS = 5
# No shares are given if less than this part of an inlet's particles reach an outlet.
_LEAST_ARRIVED = 0.5
# The counts are scaled so often to the flows of the inlets and the outlets. So that they can be,
# every way has this part of a particle.
_SCALINGS = 500
_FLOOR = 0.01


def shows_its_flow(results: Results) -> bool:
    """Return whether a run has enough frames for a mean over them."""
    summary = results.summary
    is_constant = summary["constant_data"] or not summary["step"] or summary["state"] == "settled"
    return len(results.times) > 0 and (is_constant or len(results.frames_in_window()) >= _FRAMES)


def inlet_shares(results: Results, outflows: Mapping[str, float]) -> dict[str, dict[str, Any]]:
    """Return where the blood of each inlet goes, if there are several and it can be followed.

    Args:
        results: the run.
        outflows: the mean flow out of each open face.

    Returns:
        For each inlet the part of its blood that each outlet takes (``distribution``), the part of
        each outlet's flow that comes from it (``shares``), and the part of its particles that were
        followed to an outlet (``arrived``).
    """
    inlets = {face: -flow for face, flow in outflows.items() if flow < 0}
    outlets = {face: flow for face, flow in outflows.items() if flow > 0}
    if len(inlets) < 2:
        return {}
    arrivals = np.ones((len(inlets), 1))
    if len(outlets) > 1:
        if not shows_its_flow(results):
            return {}
        arrivals = _arrivals(results, list(inlets), list(outlets), sum(inlets.values()))
    if arrivals.sum(axis=1).min() < _LEAST_ARRIVED:
        return {}
    flows = _scaled(arrivals, np.array([*inlets.values()]), np.array([*outlets.values()]))
    return {
        inlet: {
            "distribution": dict(zip(outlets, (row / row.sum()).tolist(), strict=True)),
            "shares": dict(zip(outlets, (row / flows.sum(axis=0)).tolist(), strict=True)),
            "arrived": float(arrived),
        }
        for inlet, row, arrived in zip(inlets, flows, arrivals.sum(axis=1), strict=True)
    }


def _arrivals(
    results: Results, inlets: Sequence[str], outlets: Sequence[str], inflow: float
) -> np.ndarray:
    """Return the part of each inlet's particles that leaves by each outlet, in a row for each."""
    from postprocess.analysis.tracing import Flow

    flow = Flow(results, repeats=True)
    cycle = flow.period or 0.0
    releases = np.unique(flow.start + cycle * np.arange(_RELEASES) / _RELEASES)
    points, times = zip(*(_seeds(flow, x, releases) for x in _facets(results, inlets)), strict=True)
    duration = max(_TURNOVERS * results.history["volume"].iloc[-1] / inflow, cycle)
    seeds = flow.seeds(np.vstack(points), np.hstack(times))
    exits = np.array(flow.exits(seeds, duration))
    by_inlet = exits.reshape(len(inlets), _PARTICLES)
    arrivals = np.array([(by_inlet == outlet).mean(axis=1) for outlet in outlets]).T
    # Blood that flows back out of an inlet is no part of its mean flow.
    returned = np.isin(by_inlet, inlets).mean(axis=1, keepdims=True)
    return np.asarray(arrivals / np.maximum(1 - returned, 1 / _PARTICLES))


def _facets(results: Results, faces: Sequence[str]) -> list[np.ndarray]:
    """Return the triangles or lines of each of some ``faces``, as indices of the lumen's nodes."""
    from scipy.spatial import KDTree

    summary = results.summary
    dimension = summary["dimension"]
    nodes = KDTree(results.frame(region="fluid").points[:, :dimension])
    tags = [summary["mesh"]["faces"][face] for face in faces]
    corners = read_face_corners(results.folder, tags)
    facets = [nodes.query(each)[1] for each in corners]
    # A quadrilateral's first three corners and its last three are the two triangles that make it.
    return [sliding_window_view(each, dimension, 1).reshape(-1, dimension) for each in facets]


def _seeds(flow: "Flow", facets: np.ndarray, releases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return points just inside some ``facets`` and their times, each for as much inflow."""
    random = np.random.default_rng(0)
    each = -(-_CANDIDATES * _PARTICLES // (len(facets) * len(releases)))
    facets = facets.repeat(each, axis=0)
    weights = random.dirichlet(np.ones(facets.shape[1]), len(facets))
    points = []
    fluxes = []
    for time in releases:
        lumen = flow.at(time)
        corners = lumen.points[facets]
        sides = corners[:, 1:] - corners[:, :1]
        normals = np.cross(sides[:, 0], sides[:, 1] if facets.shape[1] == 3 else [0, 0, 1])
        velocities = np.einsum("fc,fcx->fx", weights, lumen["velocity"][facets])
        flux = np.einsum("fx,fx->f", velocities, normals)
        depths = _DEPTH * np.linalg.norm(sides[:, 0], axis=1) / np.linalg.norm(normals, axis=1)
        places = np.einsum("fc,fcx->fx", weights, corners)
        points.append(places + (np.sign(flux) * depths)[:, None] * normals)
        # Where blood flows out, its point lies outside.
        fluxes.append(abs(flux) * (flow.seeds(points[-1], time).cells >= 0))
    passed = np.cumsum(fluxes)
    chosen = np.searchsorted(passed, passed[-1] * (np.arange(_PARTICLES) + 0.5) / _PARTICLES)
    return np.vstack(points)[chosen], releases.repeat(len(facets))[chosen]


def _scaled(arrivals: np.ndarray, entering: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """Return the flow from each inlet to each outlet, so that each face has its own mean flow.

    Slow blood near the wall is the hardest to follow. Iterative proportional fitting makes up for
    it, and keeps the odds between the ways.
    """
    flows = arrivals + _FLOOR / _PARTICLES
    for _ in range(_SCALINGS):
        flows *= (entering / flows.sum(axis=1))[:, None]
        flows *= leaving / flows.sum(axis=0)
    return flows
