"""The Taylor-Green vortex at Re = 1600 breaks down into turbulence and dissipates its energy.

One octant of the periodic box is solved, with slip walls, on two meshes of cubes, with and without
the sigma subgrid model. The finer mesh is also split into tetrahedra. The total dissipation is the
rate at which the mean kinetic energy falls, so it includes the numerical dissipation.

The reference is a spectral simulation with 512³ modes. It is second-hand, from the file
spectral_Re1600_512.gdiag in barbagroup/PetIBM. The script checks that the peak dissipation is
within 20% of it, and that the error of the whole curve is smaller on the finer cubes. There,
without the model, the peak must come within 4% of the right time, and the curve's error be under
8%.

    python problems/taylor_green.py
"""

import sys
from math import pi
from typing import Any

import numpy as np
import ufl

from fsi_forms import Fluid, Model, Sigma, Simulation, Slip
from meshing import distribute
from meshing.geometries.box import box
from problems.harness.comparison import Comparison
from problems.harness.measures import Integral, peak
from problems.harness.script import Script, run

PEAK, PEAK_TIME, END = 0.01285753, 8.97, 12.0
#: A thousand times the dissipation at t = 0, 1, 2, ...
CURVE = (0.47, 0.52, 0.71, 1.13, 2.07, 4.13, 5.53, 7.36, 10.37, 12.85, 11.27, 10.10, 8.36)


def vortex(x: np.ndarray) -> np.ndarray:
    sin, cos = np.sin(x), np.cos(x)
    return np.array([sin[0] * cos[1] * cos[2], -cos[0] * sin[1] * cos[2], 0 * x[2]])


def octant(count: int, turbulence: Sigma | None, simplices: bool = True) -> Model:
    domain = distribute(lambda: box((pi,) * 3, (count,) * 3, simplices=simplices))
    return Model(domain, Fluid(1.0, 1 / 1600, turbulence), dict.fromkeys(domain.faces, Slip()))


def dissipation(model: Model, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Run ``model``, and return the middle of each time step and the rate of energy loss in it."""
    with Simulation(model, step) as simulation:
        simulation.set_initial(vortex)
        u, dx = simulation.velocity, model.domain.cell_measure(model.fluid_cells, 2)
        energy = Integral(ufl.dot(u, u) / (2 * pi**3) * dx)
        energies = [energy()]
        simulation.run(END, lambda *_: energies.append(energy()))
    rates = -np.diff(energies) / step
    return step * (np.arange(len(rates)) + 0.5), rates


def deviation(times: np.ndarray, rates: np.ndarray) -> float:
    """Return the root mean square error of the dissipation, relative to the reference's peak."""
    errors = np.interp(range(len(CURVE)), times, rates) - np.divide(CURVE, 1000)
    return float(np.sqrt(np.mean(errors**2)) / PEAK)


def main(script: Script) -> None:
    counts = [round(count * script.refine) for count in ((6, 12) if script.quick else (32, 44))]
    curves = {}

    def compare(label: str, model: Model, count: int, targets: bool = False) -> float:
        # The Courant number is about 0.6 at the start.
        curves[label] = dissipation(model, 2 / count)
        (when, height), error = peak(*curves[label]), deviation(*curves[label])
        table.computed(model, f"Δt = {2 / count:.3g}")
        table.relative(f"{label}: peak dissipation", height, PEAK, 0.2)
        table.relative(f"{label}: its time", when, PEAK_TIME, 0.04 if targets else None)
        table.at_most(f"{label}: RMS error over the peak", error, 0.08 if targets else None)
        return error

    with Comparison(script) as table:
        for name, turbulence in (("no model", None), ("sigma", Sigma())):
            errors = []
            for count in counts:
                model = octant(count, turbulence, simplices=False)
                best = count == counts[-1] and turbulence is None
                errors.append(compare(f"{name}, {count}³", model, count, best))
            table.at_most(f"{name}: the RMS error, fine over coarse", errors[1] / errors[0], 1)
        compare(f"no model, {counts[-1]}³ of tetrahedra", octant(counts[-1], None), counts[-1])

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for label, curve in curves.items():
            axes.plot(*curve, "-" if "sigma" in label else "--", label=label)
        times, rates = [*range(len(CURVE)), PEAK_TIME], [*np.divide(CURVE, 1000), PEAK]
        axes.plot(times, rates, "ko", markersize=4, label="spectral")
        axes.set(xlabel="time", ylabel="total dissipation")
        figure.legend(loc="outside right", fontsize=8)

    script.figure("dissipation", draw, (7.5, 3.4))


if __name__ == "__main__":
    sys.exit(run(main))
