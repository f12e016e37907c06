"""Assembly of the forms that every step needs.

DOLFINx copies every coefficient cell by cell before each assembly, and then calls the kernel for
one cell at a time. For linear elements the loop of ``assembly.c`` takes its place: it reads the
coefficients where they are, and runs the same kernel on several cells at once.
"""

import re
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem, la

from ..jit import Library, compile_form, generate_kernels

# A larger tensor, or a kernel with more lines, takes too long to compile unrolled.
_LARGEST_TENSOR, _LONGEST_KERNEL = 256, 8000
# Unrolled, and with 0 x = 0 even for a NaN, most products with basis functions fall away.
_FLAGS = [
    "-ffinite-math-only",
    "--param=max-completely-peeled-insns=100000",
    "--param=max-completely-peel-times=64",
    "--param=loop-max-datarefs-for-datadeps=100000",
]


class Assembler:
    """Adds a linear form to a vector, or a bilinear one on a single space to a matrix.

    Making one is collective; calling it is not, and leaves the ghosts' share with the ghosts.
    """

    def __init__(self, form: ufl.Form) -> None:
        self._loop = None
        if _suits_the_loop(form):
            self._form, source = generate_kernels(form)
            text = source.read_text()
            kernels = re.findall(r"^void (tabulate_tensor_\w+)\(", text, re.MULTILINE)
            if len(kernels) == 1 and text.count("\n") <= _LONGEST_KERNEL:
                self._loop = _Loop(form, self._form, source, kernels[0])
                return
        self._form = compile_form(form)

    def __call__(self, into: np.ndarray | la.MatrixCSR) -> None:
        if self._loop:
            self._loop(fem.pack_constants(self._form), into)
        elif isinstance(into, np.ndarray):
            fem.assemble_vector(into, self._form)
        else:
            fem.assemble_matrix(into, self._form)


class _Loop:
    def __init__(self, form: ufl.Form, compiled: fem.Form, source: Path, kernel: str) -> None:
        space = form.arguments()[0].ufl_function_space()
        geometry, test, ufcx = space.mesh.geometry, space.dofmap, compiled.ufcx_form
        used = (ufcx.original_coefficient_positions[k] for k in range(ufcx.num_coefficients))
        functions = [form.coefficients()[position] for position in used]
        dofmaps = [f.function_space.dofmap.list for f in functions] + [geometry.dofmaps[0]]
        # Linear spaces mostly number their nodes alike; reading one list for all spares the cache.
        dofmaps = [test.list if np.array_equal(each, test.list) else each for each in dofmaps]
        values = [f.x.array for f in functions] + [geometry.x]
        nodes = [dofmap.shape[1] for dofmap in dofmaps]
        widths = [f.function_space.dofmap.bs for f in functions] + [3]
        macros = {
            "KERNEL": kernel,
            "NODES": ",".join(map(str, nodes)),
            "WIDTHS": ",".join(map(str, widths)),
            "INPUTS": np.dot(nodes, widths),
            "ROWS": test.list.shape[1],
            "BLOCK": test.bs,
            "RANK": compiled.rank,
        }
        loop = Path(__file__).with_suffix(".c")
        self._run = Library(space.mesh.comm, loop, macros, _FLAGS, source)
        cells, facets = _entities(form)
        sources = [array for pair in zip(dofmaps, values, strict=True) for array in pair]
        # The C structure points into these arrays, which must therefore live as long.
        self._arrays = [cells, facets, test.list, *sources]
        addresses = [0 if array is None else array.ctypes.data for array in self._arrays]
        self._plan = np.array([len(cells), *addresses], dtype=np.intp)
        self._length = (test.index_map.size_local + test.index_map.num_ghosts) * test.bs

    def __call__(self, constants: np.ndarray, into: np.ndarray | la.MatrixCSR) -> None:
        if isinstance(into, np.ndarray):
            assert into.size >= self._length and into.dtype == float and into.flags.c_contiguous
            self._run("assemble", self._plan, constants, into, None, None)
        else:
            self._run("assemble", self._plan, constants, into.data, into.indptr, into.indices)


def _suits_the_loop(form: ufl.Form) -> bool:
    """Is it one integral of `Domain`'s, with no element beyond the linear one on a simplex?"""
    mesh, integrals = form.ufl_domain(), form.integrals()
    elements = [f.ufl_element() for f in (*form.arguments(), *form.coefficients())]
    tensor = np.prod([argument.ufl_element().dim for argument in form.arguments()])
    return bool(
        mesh.is_piecewise_linear_simplex_domain()
        and all(e.family_name in ("P", "real") and e.embedded_superdegree <= 1 for e in elements)
        and len({(each.integral_type(), each.subdomain_id()) for each in integrals}) == 1
        and isinstance(integrals[0].subdomain_data(), list)
        and tensor <= _LARGEST_TENSOR
    )


def _entities(form: ufl.Form) -> tuple[np.ndarray, np.ndarray | None]:
    """The cells of the integral, and for one over facets the local facet of each, in order."""
    integral = form.integrals()[0]
    entities = dict(integral.subdomain_data())[integral.subdomain_id()]
    if integral.integral_type() == "cell":
        return np.ascontiguousarray(entities, np.int32), None
    sides = entities.reshape(-1, 2)
    cells, facets = np.array(sides[np.argsort(sides[:, 1], kind="stable")].T, np.int32, order="C")
    return cells, facets
