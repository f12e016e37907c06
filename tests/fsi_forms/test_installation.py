import dolfinx
import numpy as np
import pytest

import fsi_forms as ff
from fsi_forms.installation import check_installation


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("dolfinx.__version__", "0.9.0", "this is DOLFINx 0.9.0"),
        ("dolfinx.default_scalar_type", np.complex128, "this build has complex128"),
        ("fsi_forms.installation._PARTITIONERS", ("absent",), "graph partitioner"),
    ],
)
def test_an_unsuitable_build_is_named(monkeypatch, name, value, message):
    monkeypatch.setattr(name, value)
    with pytest.raises(ff.InputError, match=message):
        check_installation()


def test_a_later_dolfinx_gets_a_warning(monkeypatch):
    monkeypatch.setattr(dolfinx, "__version__", "0.12.0.dev0")
    with pytest.warns(ff.ModelWarning, match=r"not been tested with DOLFINx 0\.12"):
        check_installation()
