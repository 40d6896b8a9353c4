import importlib
import os

import pytest


def library(name):
    """Skip without a heavy library, unless RRC_REQUIRE_EXTRAS names it."""
    if name in os.environ.get("RRC_REQUIRE_EXTRAS", ""):
        return importlib.import_module(name)
    return pytest.importorskip(name)
