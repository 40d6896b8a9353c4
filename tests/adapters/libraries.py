import importlib.util
import os

import pytest

ADAPTERS = ("pymc", "sktime", "statsforecast")


def library(name):
    """Skip without a heavy library, unless RRC_REQUIRE_EXTRAS names it."""
    if name in os.environ.get("RRC_REQUIRE_EXTRAS", ""):
        return importlib.import_module(name)
    return pytest.importorskip(name)


def installed(name):
    """Whether a name is anything but an adapter's library that is absent."""
    return name not in ADAPTERS or importlib.util.find_spec(name) is not None
