"""Blood flow in rigid and compliant arteries, as UFL forms on FEniCSx.

State a `Model` and step it with a `Simulation`, or build your own from `fsi_forms.terms`.
All numbers are in one consistent system of units, whichever that is.
"""

import os

# Ranks are the only parallelism; BLAS threads would fight them for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# DOLFINx and petsc4py find the MPI library only once mpi4py has loaded it.
from mpi4py import MPI as _MPI  # noqa: F401

# isort: split
from . import terms
from .errors import InputError, ModelWarning, SolveError
from .jit import compile_expression, compile_form
from .models.conditions import (
    Clamped,
    Free,
    Inflow,
    NoSlip,
    Outflow,
    Pressure,
    Slip,
    Support,
    Traction,
    Velocity,
)
from .models.domain import Domain
from .models.materials import CarreauYasuda, Fluid, Sigma, Solid
from .models.model import Discretisation, Model
from .models.outlets import (
    Resistance,
    Windkessel,
    murray_fractions,
    murray_resistances,
    total_resistance,
)
from .models.simulation import Simulation, StepReport
from .models.state import State
from .models.waveform import Waveform
from .parallel import end_all_ranks_on_error as _end_all_ranks_on_error
from .parallel import on_root
from .parallel import respect_nohup as _respect_nohup
from .solvers.settings import Solver

_end_all_ranks_on_error()
_respect_nohup()

__all__ = [
    "CarreauYasuda",
    "Clamped",
    "Discretisation",
    "Domain",
    "Fluid",
    "Free",
    "Inflow",
    "InputError",
    "Model",
    "ModelWarning",
    "NoSlip",
    "Outflow",
    "Pressure",
    "Resistance",
    "Sigma",
    "Simulation",
    "Slip",
    "Solid",
    "SolveError",
    "Solver",
    "State",
    "StepReport",
    "Support",
    "Traction",
    "Velocity",
    "Waveform",
    "Windkessel",
    "compile_expression",
    "compile_form",
    "murray_fractions",
    "murray_resistances",
    "on_root",
    "terms",
    "total_resistance",
]
