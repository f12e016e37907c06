"""The tables and keys of a case file, and how a file is validated against them."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from problems.case.schema.case import Case as Case

# The command line reads `limits` before it starts PETSc, which the rest of the schema would do.
__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submod_attrs={"case": ["Case"]})
