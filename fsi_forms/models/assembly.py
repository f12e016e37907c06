"""Assembly of the forms that every step needs.

DOLFINx copies every coefficient cell by cell before each assembly, and then calls the kernel for
one cell at a time. For linear elements the loop of ``assembly.c`` takes its place: it reads the
coefficients where they are, and runs the same kernel on several cells at once.
"""

import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem, la

from ..jit import Library, compile_form, generate_kernels

# A larger tensor, or a kernel with more lines, takes too long to compile unrolled.
_LARGEST_TENSOR, _LONGEST_KERNEL = 256, 8000
_FLAGS = [
    # Unrolled, and with 0 x = 0 even for a NaN, most products with basis functions fall away.
    "-ffinite-math-only",
    "--param=max-completely-peeled-insns=100000",
    "--param=max-completely-peel-times=64",
    "--param=loop-max-datarefs-for-datadeps=100000",
    # Only then does the GNU C library offer its vector versions of pow, log, cos and the rest.
    "-D__FAST_MATH__",
]


class Assembler:
    """Adds linear forms to a vector, or bilinear ones on a single space to a matrix.

    Making one is collective; calling it is not, and leaves the ghosts' share with the ghosts.
    """

    def __init__(self, *forms: ufl.Form) -> None:
        self._parts: list[tuple[int, _Loop | fem.Form]] = []
        # Neighbours with one kernel, such as the terms of many outlets, take one call.
        for _, group in itertools.groupby(enumerate(forms), lambda item: item[1].signature()):
            numbers, alike = zip(*group, strict=True)
            if loop := _loop_for(alike):
                self._parts.append((numbers[0], loop))
            else:
                self._parts += zip(numbers, map(compile_form, alike), strict=True)

    def __call__(self, into: np.ndarray | la.MatrixCSR) -> None:
        """An array of two dimensions has a row for each form. Any other target takes them all."""
        for number, part in self._parts:
            if not isinstance(into, np.ndarray):
                if isinstance(part, _Loop):
                    part.add_to_matrix(into)
                else:
                    fem.assemble_matrix(into, part)
            elif isinstance(part, _Loop):
                part.add_to_vectors(into[number:] if into.ndim == 2 else into)
            else:
                fem.assemble_vector(into[number] if into.ndim == 2 else into, part)


class _Loop:
    """Runs one ``kernel`` for several forms, which differ in their entities and their data."""

    def __init__(
        self, forms: Sequence[ufl.Form], compiled: fem.Form, source: Path, kernel: str
    ) -> None:
        space, ufcx = forms[0].arguments()[0].ufl_function_space(), compiled.ufcx_form
        self._test, self._geometry = space.dofmap, space.mesh.geometry
        self._used = [ufcx.original_coefficient_positions[k] for k in range(ufcx.num_coefficients)]
        # The plans point into these arrays, which must therefore live as long.
        self._arrays = [self._arrays_of(form) for form in forms]
        self._plans = np.array(
            [
                [len(arrays[0]), *(0 if a is None else a.ctypes.data for a in arrays)]
                for arrays in self._arrays
            ],
            dtype=np.intp,
        )
        dofmaps = [forms[0].coefficients()[k].function_space.dofmap for k in self._used]
        nodes = [dofmap.list.shape[1] for dofmap in dofmaps] + [self._geometry.dofmaps[0].shape[1]]
        widths = [dofmap.bs for dofmap in dofmaps] + [3]
        macros = {
            "KERNEL": kernel,
            "NODES": ",".join(map(str, nodes)),
            "WIDTHS": ",".join(map(str, widths)),
            "INPUTS": np.dot(nodes, widths),
            "CONSTANTS": sum(constant.value.size for constant in forms[0].constants()),
            "ROWS": self._test.list.shape[1],
            "BLOCK": self._test.bs,
            "RANK": compiled.rank,
        }
        library = Library(space.mesh.comm, Path(__file__).with_suffix(".c"), macros, _FLAGS, source)
        self._assemble = functools.partial(library, "assemble", len(forms), self._plans.ctypes.data)
        index_map = self._test.index_map
        self._length = (index_map.size_local + index_map.num_ghosts) * self._test.bs

    def add_to_vectors(self, into: np.ndarray) -> None:
        assert into.dtype == float and into.flags.c_contiguous and into.shape[-1] >= self._length
        assert into.ndim == 1 or len(into) >= len(self._plans)
        self._assemble(into.shape[1] if into.ndim == 2 else 0, into, None, None)

    def add_to_matrix(self, into: la.MatrixCSR) -> None:
        self._assemble(0, into.data, into.indptr, into.indices)

    def _arrays_of(self, form: ufl.Form) -> list:
        """What ``struct plan`` points to, in its order."""
        functions, rows = [form.coefficients()[k] for k in self._used], self._test.list
        sources = [(f.function_space.dofmap.list, f.x.array) for f in functions]
        cells, facets = _entities(form)
        arrays = [cells, facets, rows]
        for dofmap, values in [*sources, (self._geometry.dofmaps[0], self._geometry.x)]:
            # Linear spaces mostly number their nodes alike; one list for all spares the cache.
            shared = len(cells) > len(rows) / 10 and np.array_equal(dofmap, rows)
            arrays += [rows if shared else dofmap, values]
        numbers = [constant.value.reshape(-1) for constant in form.constants()]
        return [*arrays, *(each[k:] for each in numbers for k in range(len(each))), None]


def _loop_for(forms: Sequence[ufl.Form]) -> _Loop | None:
    if not all(map(_suits_the_loop, forms)):
        return None
    compiled, source = generate_kernels(forms[0])
    text = source.read_text()
    kernels = re.findall(r"^void (tabulate_tensor_\w+)\(", text, re.MULTILINE)
    if len(kernels) != 1 or text.count("\n") > _LONGEST_KERNEL:
        return None
    return _Loop(forms, compiled, source, kernels[0])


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
