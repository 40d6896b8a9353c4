import sys
import warnings

import pytest

from rrc_models.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*words, fails=False):
        monkeypatch.setattr(sys, "argv", ["rrc", *map(str, words)])
        with warnings.catch_warnings():
            try:
                main()
                code = 0
            except SystemExit as stop:
                code = stop.code
        out, err = capsys.readouterr()
        assert bool(code) == fails, err
        return err if fails else out

    return run
