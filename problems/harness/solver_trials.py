"""The rows of the five papers' solver tables, at a small size and at the published one."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import fsi_forms as ff
from meshing import distribute, geometries
from problems.harness.experiment import MMHG
from problems.harness.setups import aorta, branch, elastic_tube, graft, pulmonary


@dataclass(frozen=True)
class Trial:
    """One row of a table: a model and a published solver, measured from the time ``start``."""

    label: str
    model: ff.Model
    step: float
    scheme: str
    start: float
    solver: ff.Solver
    steady_first: bool = False
    #: False where the row changes a setting that only the published solver has.
    with_fast: bool = True

    def with_model(self, label: str, model: ff.Model) -> "Trial":
        return replace(self, label=label, model=model)

    def with_step(self, step: float) -> "Trial":
        return replace(self, label=f"Δt = {1e3 * step:g} ms", step=step)

    def with_solver(self, label: str, **changes: Any) -> "Trial":
        return replace(self, label=label, solver=replace(self.solver, **changes), with_fast=False)

    def with_subdomains(self, count: int) -> "Trial":
        """Return the row with ``count`` subdomains.

        With Taylor-Hood elements the fast preset has no subdomains, so it is then left out.
        """
        linear = self.model.discretisation.degree == 1
        return replace(self.with_solver(f"{count} subdomains", subdomains=count), with_fast=linear)


def artery_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield tables 1 to 8 of Wu and Cai (2012). Re uses the mean velocity and the radius."""
    paper = pulmonary
    domain = paper.artery_domain((paper.PUBLISHED_SIZE if published else 1 / 6) / refine)
    few, usual, many = (64, 128, 256) if published else (4, 16, 64)
    overlaps = (4, 2, 8) if published else (2, 1, 4)

    def model(**changes: Any) -> ff.Model:
        return paper.artery_model(domain, **changes)

    solver = replace(paper.PUBLISHED, subdomains=usual, overlap=overlaps[0])
    wall = paper.artery_wall
    label = f"{usual} subdomains, overlap {overlaps[0]}"
    start = 0 if published else 0.05
    base = Trial(label, model(), paper.STEP, paper.SCHEME, start, solver, True)
    yield base
    yield from (base.with_subdomains(count) for count in (few, many))
    for form, restriction in (("bordered", "extended"), ("dense", "cut"), ("dense", "extended")):
        choices = {"outlet_coupling": form, "outlet_restriction": restriction}
        yield base.with_solver(f"{many}, {form}, {restriction}", subdomains=many, **choices)
    yield from (base.with_solver(f"overlap {layers}", overlap=layers) for layers in overlaps[1:])
    yield base.with_model("zero traction", model(outlet="zero_traction"))
    yield from (base.with_step(step) for step in (2.5e-3, 5e-3))
    yield from (base.with_model(f"E = {E:.1e}", model(wall=wall(E))) for E in (1.4e6, 6e6))
    yield base.with_model("Poisson ratio 0.4", model(wall=wall(poisson_ratio=0.4)))
    for velocity, viscosity in ((5, 0.035), (15, 0.01)):
        flows = paper.INFLOW.values * 2 * paper.RADIUS * velocity / paper.INFLOW.mean
        inflow = ff.Waveform(paper.INFLOW.times, flows, paper.PERIOD, interpolation="cubic")
        changed = model(inflow=inflow, blood=ff.Fluid(1.0, viscosity))
        yield base.with_model(f"Re = {velocity * paper.RADIUS / viscosity:.0f}", changed)
    for density in (0.01, 100):
        yield base.with_model(f"wall density {density}", model(wall=wall(density=density)))


def branch_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield tables 1 to 3 of Barker and Cai, from rest and with the outside of the wall held.

    The paper gives no lengths, so each table is run on a long vessel and on a short one. Nor does
    it give densities or units, and here its modulus is taken to be in pascals.
    """
    for name, elongation in (("long", 16), ("short", 1)):
        yield from _branch_tables(name, elongation, refine, published)


def _branch_tables(name: str, elongation: float, refine: float, published: bool) -> Iterator[Trial]:
    """Yield the rows of one vessel. A coarser mesh keeps the width of the paper's overlaps."""
    paper = branch
    density = 1000.0
    wall = replace(paper.WALL, density=density * paper.WALL.density)
    domains = cache(paper.branch_domain)

    def row(label: str, subdomains: int, overlap: int, millions: float, **data: Any) -> Trial:
        fine = paper.PUBLISHED_SIZE / math.sqrt(millions)
        size = (fine if published else 0.0625) / refine
        domain = domains(size * math.sqrt(elongation), elongation)
        data.setdefault("wall", wall)
        model = paper.branch_model(domain, held=True, density=density, **data)
        layers = max(round(overlap * fine / size), 1)
        count = min(subdomains, model.cells // 4)
        solver = replace(paper.PUBLISHED, subdomains=count, overlap=layers)
        label = f"{name}, {label}, {count} subdomains, overlap {layers}"
        return Trial(label, model, paper.STEP, paper.SCHEME, 0, solver, with_fast=False)

    for count in (64, 128, 256, 512) if published else ():
        yield row("table 1", count, 2, 1.0)
    for reynolds in (33, paper.REYNOLDS, 1056.12):
        factor = reynolds / paper.REYNOLDS
        yield row(f"table 2, Re = {reynolds:.0f}", 256, 8, 2.1, inflow_factor=factor)
    for ratio in (0.3, 0.49):
        data = {"wall": replace(wall, poisson_ratio=ratio), "inflow_factor": 33 / paper.REYNOLDS}
        yield row(f"table 3, Poisson ratio {ratio}", 256, 6, 2.1, **data)


def pulse_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield tables 1 and 2 of Wu and Cai (2013).

    At the paper's smaller size the subdomains' factors need over 24 GB, so this tube is coarser.
    """
    paper = elastic_tube
    domain = paper.pulse_domain((0.05 if published else 0.125) / refine, quarter=not published)
    usual, *others = (256, 64, 128, 512) if published else (8, 32)
    start = 0 if published else 5e-4
    model = paper.pulse_model(domain)
    solver = replace(paper.PUBLISHED, subdomains=usual)
    assert model.fluid and model.solid
    label = f"{usual} subdomains, overlap 1, LU"
    base = Trial(label, model, paper.STEP, "bdf2", start, solver)
    yield base
    yield from (base.with_subdomains(count) for count in others)
    for fluid, solid in ((1, 0.1), (1, 100), (0.01, 1), (10, 1)):
        blood = replace(model.fluid, density=fluid)
        wall = replace(model.solid, density=solid)
        changed = model.replace(fluid=blood, solid=wall)
        yield base.with_model(f"densities: fluid {fluid}, wall {solid}", changed)


def whole_pulse_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield the subdomain counts on the whole tube of Wu and Cai (2013), from rest.

    On their 2.41 million cells, only ILU(0) and a short restart of GMRES fit into 24 GB.
    """
    paper = elastic_tube
    domain = paper.pulse_domain((paper.PUBLISHED_SIZE if published else 0.2) / refine, False)
    first, *others = (64, 128, 256, 512) if published else (4, 16)
    solver = ff.Solver("paper", subdomains=first, fill=0, petsc={"ksp_gmres_restart": 100})
    label = f"{first} subdomains, overlap 1, ILU(0)"
    base = Trial(label, paper.pulse_model(domain), paper.STEP, "bdf2", 0, solver)
    yield base
    yield from (base.with_subdomains(count) for count in others)


def graft_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield the study in section 5.3 of Hwang, Wu and Cai, measured as systole begins."""
    paper = graft
    size = (paper.PUBLISHED_SIZE if published else 0.1) / refine
    model = paper.graft_model(distribute(lambda: geometries.graft(size)))
    solver = replace(paper.PUBLISHED, subdomains=16)
    label = "16 subdomains, overlap 1, ILU(1)"
    step = paper.PERIOD / paper.PUBLISHED_STEPS
    base = Trial(label, model, step, paper.SCHEME, 0.02, solver)
    yield base
    yield base.with_subdomains(32)
    yield base.with_solver("64 subdomains, overlap 2", subdomains=64, overlap=2)
    yield base.with_solver("128 subdomains, ILU(2)", subdomains=128, fill=2)
    yield from (base.with_solver(f"overlap {layers}", overlap=layers) for layers in (2, 3, 4))
    yield from (base.with_solver(f"ILU({fill})", fill=fill) for fill in (0, 2, 3))
    yield base.with_solver("LU", subdomain_solver="lu")
    yield base.with_solver("restricted Schwarz", schwarz="restricted")
    yield base.with_solver("forcing term 0.01", petsc={"ksp_rtol": 1e-2})
    yield base.with_solver("Eisenstat-Walker forcing", forcing="eisenstat-walker")


def aorta_trials(refine: float, published: bool = False) -> Iterator[Trial]:
    """Yield tables 5 to 7 of Liao et al., measured in early systole, on their mesh A at most."""
    paper = aorta
    count = 128 if published else 8
    fineness = (paper.MESH_A if published else 0.3) * refine
    domain = paper.aorta_domain(fineness if fineness >= 0.2 else None)
    solver = replace(paper.PUBLISHED, subdomains=count)
    label = f"{count} subdomains, overlap 3, ILU(1)"
    base = Trial(label, paper.aorta_model(domain), paper.STEP, "bdf2", 0.06, solver)
    yield base
    yield base.with_solver("overlap 1", overlap=1)
    yield base.with_solver("overlap 1, ILU(0)", overlap=1, fill=0)
    yield base.with_subdomains(4 * count)
    yield from (base.with_step(step) for step in (0.01, 0.02))
    thinner = replace(paper.BLOOD, viscosity=paper.BLOOD.density * 0.025)
    changed = paper.aorta_model(domain, 20 * MMHG, 600, 4, thinner)
    yield base.with_model("P_ref = 20 mmHg, R = 600, γ = 4, ν = 0.025", changed)


TABLES: dict[str, Callable[[float, bool], Iterator[Trial]]] = {
    "artery": artery_trials,
    "branch": branch_trials,
    "pulse": pulse_trials,
    "whole_pulse": whole_pulse_trials,
    "graft": graft_trials,
    "aorta": aorta_trials,
}
