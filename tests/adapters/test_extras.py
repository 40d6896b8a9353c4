import importlib
import subprocess
import sys

import pytest

from tests.adapters.libraries import ADAPTERS


@pytest.mark.parametrize("name", ADAPTERS)
def test_a_missing_library_names_its_extra(name, monkeypatch):
    for module in [name, *(x for x in sys.modules if x.startswith(f"{name}."))]:
        monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, f"rrc_models.adapters.{name}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'rrc-models\[{name}\]'"):
        importlib.import_module(f"rrc_models.adapters.{name}")


def test_importing_the_package_loads_none_of_them():
    code = "import sys, rrc_models.adapters, rrc_models.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {*ADAPTERS, "nutpie", "pytensor", "arviz", "matplotlib"} & set(loaded)
