"""Names and commands load on first use, and a process works whichever of them it meets first."""

import ast
import importlib
import pickle
import pkgutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

import rrc_models as rrc
from rrc_models import cli
from rrc_models.cli.entry import COMMANDS


def printed(code, *arguments):
    return subprocess.check_output([sys.executable, "-c", code, *arguments], text=True).split()


def test_the_import_and_the_list_of_commands_load_no_numerical_library():
    code = """if True:
        import sys, rrc_models.cli
        sys.argv[1:] = ["--help"]
        rrc_models.cli.main()
        print(*sys.modules)"""
    words = set(printed(code))
    assert set(COMMANDS) <= words and not {"numpy", "pandas", "xarray", "numba"} & words


def test_type_checkers_are_told_of_the_names_that_load():
    nodes = ast.walk(ast.parse(Path(rrc.__file__).read_text()))
    imports = [x for x in nodes if isinstance(x, ast.ImportFrom) and x.module != "typing"]
    told = {alias.name: x.module for x in imports for alias in x.names}
    assert sorted(told) == sorted(rrc.__all__)
    for name, module in told.items():
        assert getattr(rrc, name) is getattr(importlib.import_module(module), name)
    with pytest.raises(AttributeError, match="forcast"):
        _ = rrc.forcast


def test_every_command_is_listed():
    found = {}
    for module in pkgutil.iter_modules(cli.__path__):
        for x in vars(importlib.import_module(f"{cli.__name__}.{module.name}")).values():
            if type(x) is click.Command:
                found[x.name] = x.callback.__module__.rpartition(".")[2]
    assert found == {name: module for name, (module, _) in COMMANDS.items()}


def test_a_worker_that_meets_a_fit_before_any_spec_knows_its_kind(tmp_path, strikes_fit):
    (tmp_path / "task").write_bytes(pickle.dumps((rrc.forecast, strikes_fit)))
    code = """if True:
        import pickle, sys
        forecast, fit = pickle.load(open(sys.argv[1], "rb"))
        print(forecast(fit).cond_mean.item())"""
    (mean,) = printed(code, tmp_path / "task")
    assert float(mean) == rrc.forecast(strikes_fit).cond_mean.item()
