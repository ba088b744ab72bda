"""Runs `ldphh` in the tests' own process."""

import sys
from types import SimpleNamespace

import pytest

from ldphh_stream.cli import main


def run_ldphh(arguments, status, monkeypatch, capfd):
    """Check the command's exit status, and return what it printed."""
    monkeypatch.setattr(sys, "argv", ["ldphh", *arguments])
    capfd.readouterr()
    with pytest.raises(SystemExit) as stop:
        main()
    out, err = capfd.readouterr()
    assert (stop.value.code or 0) == status, err
    return SimpleNamespace(out=out, err=err)
