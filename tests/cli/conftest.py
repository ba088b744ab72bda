import sys
from types import SimpleNamespace

import pytest

from ldphh_stream.cli import main


@pytest.fixture
def ldphh(tmp_path, monkeypatch, capfd):
    """Run a command in this process, in an empty folder, sharing the tests' Ray."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        if len(arguments) == 1:
            arguments = arguments[0].split()
        monkeypatch.setattr(sys, "argv", ["ldphh", *arguments])
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        assert (stop.value.code or 0) == status, err
        return SimpleNamespace(out=out, err=err)

    return run
