"""Screens, porous plugs and valves in a straight tube, which the mesh does not follow.

The script checks:

- the drop that a screen adds at 20 random places and tilts, against its own law, to 3%;
- the pressure gradient in a porous plug against Brinkman's solution, to 2%, from a flow that is
  nearly Poiseuille's to one that is nearly Darcy's;
- the drop across an open valve against the same orifice meshed as a wall, to 10%;
- five beats of a ventricle through a valve, which may cut no step and leak 0.5% of the stroke.

It also shows the time of a step with a screen or a valve, against that of one without.

    python problems/devices.py [screen] [plug] [orifice] [heart] [cost]

Gallery:
    section: Exact solutions
    title: Screens, porous plugs and valves
    results: evidence/validation.md#devices
    picture: images/devices_heart.png
    caption: Pressures and the flow as a ventricle beats through an immersed valve.
"""

import argparse
import sys
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import i0e, i1e

import fsi_forms as ff
from fsi_forms.devices.kinds import Device
from fsi_forms.dimensions import MMHG
from meshing import TaggedMesh, distribute
from meshing.geometries import tube
from meshing.gmsh_model import from_gmsh, gmsh_session
from postprocess import History
from problems.harness.comparison import Comparison
from problems.harness.script import Script, run, select

BLOOD = ff.Fluid(1.06, 0.04)
AXIS = 0, 0, 1
#: One millimetre of mercury in cgs units.
TORR = 10 * MMHG


def flow_through(domain: ff.Domain, flow: Any, devices: Mapping[str, Device]) -> ff.Model:
    faces = {"inlet": ff.Inflow(flow), "outlet": ff.Pressure(0), "wall": ff.NoSlip()}
    planes = {face: ff.Slip() for face in domain.faces if "symmetry" in face}
    return ff.Model(domain, BLOOD, faces | planes, devices=devices)


def steady_drop(model: ff.Model) -> float:
    with ff.Simulation(model, None) as simulation:
        simulation.solve_steady()
        return simulation.pressures()["inlet"]


def screen(script: Script, table: Comparison) -> None:
    """The screen is strong, so that flattening the profile adds under 0.5% to its own drop."""
    radius = 0.2
    linear = 1000.0
    quadratic = 100.0
    domain = distribute(lambda: tube(radius, 1.4, (0.07 if script.quick else 0.04) / script.refine))
    without = steady_drop(flow_through(domain, 1.0, {}))
    random = np.random.default_rng(0)
    errors = []
    for _ in range(2 if script.quick else 20):
        tilt = random.uniform(0, np.radians(50))
        turn = random.uniform(0, 2 * np.pi)
        normal = np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)
        disc = ff.Sheet.disc((0, 0, random.uniform(0.5, 0.9)), normal, 5 * radius)
        model = flow_through(domain, 1.0, {"screen": ff.Screen(disc, linear, quadratic)})
        speed = np.cos(tilt) / domain.area("inlet")
        errors.append((steady_drop(model) - without) / (linear * speed + quadratic * speed**2) - 1)
    table.computed(model, f"{len(errors)} places, tilted by up to 50°")
    table.at_most("screen: largest relative error of the added drop", np.abs(errors).max(), 0.03)


def plug(script: Script, table: Comparison) -> None:
    radius = 0.2
    flow = 0.4
    size = (0.07 if script.quick else 0.04) / script.refine
    domain = distribute(lambda: tube(radius, 1.2, size, quarter=True))
    for layers in (10,) if script.quick else (1, 3, 10, 30, 300):
        permeability = (radius / layers) ** 2
        porous = ff.Porous(lambda x: x[2] > 0.1, permeability)
        with ff.Simulation(flow_through(domain, flow / 4, {"plug": porous}), None) as simulation:
            simulation.solve_steady()
            z = simulation.pressure.function_space.tabulate_dof_coordinates()[:, 2]
            rows = np.column_stack([z, simulation.pressure.x.array])[abs(z - 0.75) < 0.25]
        heights, pressures = np.concatenate(script.comm.allgather(rows)).T
        gradient = -np.polyfit(heights, pressures, 1)[0]
        darcy = BLOOD.nominal_viscosity / permeability * flow / (np.pi * radius**2)
        exact = darcy / (1 - 2 * i1e(layers) / (layers * i0e(layers)))
        table.computed(simulation.model)
        table.relative(f"plug, R/√k = {layers}: pressure gradient", gradient, exact, 0.02)


def quarter_pipe(size: float, hole: float | None = None) -> TaggedMesh:
    """A pipe of radius 0.5. A plate with a ``hole`` of this radius at z = 0 is meshed finely."""
    start = -0.7
    end = 1.7
    thickness = 0.005

    def size_at(_dim: int, _tag: int, x: float, y: float, z: float, _given: float) -> float:
        plain = min(size + 0.12 * max(abs(z - 0.1) - 0.3, 0), 0.1)
        if hole is None:
            return plain
        return float(min(plain, size / 5 + 0.2 * np.hypot(np.hypot(x, y) - hole, z)))

    with gmsh_session() as gmsh:
        solids = gmsh.model.occ
        pipe = [(3, solids.addCylinder(0, 0, start, 0, 0, end - start, 0.5, angle=np.pi / 2))]
        if hole:
            disc = solids.addCylinder(0, 0, -thickness / 2, 0, 0, thickness, 1)
            plate, _ = solids.cut([(3, disc)], [(3, solids.addCylinder(0, 0, -1, 0, 0, 2, hole))])
            pipe, _ = solids.cut(pipe, plate)
        solids.synchronize()
        faces: dict[str, list[int]] = {}
        for _, face in gmsh.model.getEntities(2):
            x, y, z = solids.getCenterOfMass(2, face)
            offsets = {"inlet": z - start, "outlet": z - end, "symmetry_x": x, "symmetry_y": y}
            name = next((name for name, offset in offsets.items() if abs(offset) < 1e-6), "wall")
            faces.setdefault(name, []).append(face)
        for name, tags in faces.items():
            gmsh.model.addPhysicalGroup(2, tags, name=name)
        gmsh.model.addPhysicalGroup(3, [pipe[0][1]], name="fluid")
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.setSizeCallback(size_at)
        gmsh.model.mesh.generate(3)
        return from_gmsh()


def orifice(script: Script, table: Comparison) -> None:
    size = (0.1 if script.quick else 0.04) / script.refine
    plain = distribute(lambda: quarter_pipe(size))
    for hole in (0.3,) if script.quick else (0.2, 0.3):
        fitted = distribute(lambda hole=hole: quarter_pipe(size, hole))  # type: ignore[misc]
        closed = ff.Sheet.disc((0, 0, 0), AXIS, 1.2)
        valve = ff.ImmersedValve(closed, ff.Sheet.disc((0, 0, 0), AXIS, 1.2, 2 * hole))
        for reynolds in (10, 400):
            flow = reynolds * np.pi * hole * BLOOD.nominal_viscosity / BLOOD.density / 8
            ours = steady_drop(flow_through(plain, flow, {"valve": valve}))
            reference = steady_drop(flow_through(fitted, flow, {}))
            table.computed(f"{2 * hole / size:.0f} cells across the orifice")
            table.relative(f"orifice of radius {hole}, Re = {reynolds}: drop", ours, reference, 0.1)


def aortic_valve() -> ff.ImmersedValve:
    """A tilted valve with an opening of 2 cm²."""
    place = (0, 0, 2.05), (0.2, 0.1, 1), 3.0
    return ff.ImmersedValve(ff.Sheet.disc(*place), ff.Sheet.disc(*place, hole=1.6))


def heart(script: Script, table: Comparison) -> None:
    period = 0.8
    steps = 40 if script.quick else 200
    domain = distribute(lambda: tube(1.2, 8.0, (0.6 if script.quick else 0.24) / script.refine))
    ventricle = ff.Chamber(("inlet", "ground"), 2.5 * TORR, 0.065 * TORR, 120, period)
    circuit = ff.Circuit(
        {
            "atrium": ff.PressureSource(("atrium", "ground"), 8 * TORR),
            "mitral": ff.Valve(("atrium", "inlet"), 0.01 * TORR),
            "ventricle": ventricle,
        }
    )
    arteries = ff.Windkessel(0.05 * TORR, 1.5 / TORR, 1.0 * TORR, initial_pressure=75 * TORR)
    faces = {"inlet": ff.Port(circuit), "outlet": arteries, "wall": ff.NoSlip()}
    model = ff.Model(domain, BLOOD, faces, devices={"valve": aortic_valve()})
    with ff.Simulation(model, period / steps) as simulation:
        history = History(simulation)
        simulation.run((1 if script.quick else 5) * period, history)
    # The outlet's flow also holds whatever the solver lets through.
    flow = history["outlet.flow"]
    leak = -flow[flow < 0].sum() / flow[flow > 0].sum()
    table.computed(model, f"{steps} steps in a beat")
    table.at_most("heart: share of the stroke that leaks", leak, 0.005)
    table.at_most("heart: steps that were cut", sum(history["substeps"][1:] > 1), 0)
    switches = np.abs(np.diff(history["valve.open"])).sum()
    table.between("heart: switches of the valve", switches, 10, 10)

    def draw(figure: Any) -> None:
        pressures, flows = figure.subplots(2, sharex=True)
        pressures.plot(history["time"], history["inlet.pressure"] / TORR, label="ventricle")
        pressures.plot(history["time"], history["outlet.pressure"] / TORR, label="aorta")
        pressures.set(ylabel="pressure (mmHg)")
        pressures.legend()
        flows.plot(history["time"], flow)
        flows.set(xlabel="time (s)", ylabel="flow (mL/s)")

    script.figure("heart", draw)


def cost(script: Script, table: Comparison) -> None:
    """The flow never turns back, so the valves stay open. An orifice's jet is a harder flow."""
    domain = distribute(lambda: tube(1.2, 8.0, (0.6 if script.quick else 0.17) / script.refine))
    times = np.linspace(0, 0.8, 41)
    flow = ff.Waveform(times, 30 - 25 * np.cos(2 * np.pi * times / 0.8))
    valve = aortic_valve()
    devices: dict[str, Device] = {
        "screen": ff.Screen(valve.surface, 100, 2),
        "valve": ff.ImmersedValve(valve.surface),
        "valve and its jet": valve,
    }

    def seconds(chosen: Mapping[str, Device]) -> float:
        with ff.Simulation(flow_through(domain, flow, chosen), 0.004) as simulation:
            simulation.run(0.02)
            started = time.process_time()
            simulation.run(0.04 if script.quick else 0.5)
            return script.comm.allreduce(time.process_time() - started)

    without = seconds({})
    for name, device in devices.items():
        table.show(f"relative time of a step with a {name}", seconds({"it": device}) / without)


PARTS = {part.__name__: part for part in (screen, plug, orifice, heart, cost)}


def main(script: Script) -> None:
    with Comparison(script) as table:
        for name in select(script.options.parts, PARTS, "part"):
            PARTS[name](script, table)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="*", help="the parts to run (default: all)")


if __name__ == "__main__":
    sys.exit(run(main, add_arguments=add_arguments))
