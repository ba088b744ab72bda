import pytest

from support.commands import run_ldphh


@pytest.fixture
def ldphh(tmp_path, monkeypatch, capfd):
    """Run a command in this process, in an empty folder, sharing the tests' Ray."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        if len(arguments) == 1:
            arguments = arguments[0].split()
        return run_ldphh(arguments, status, monkeypatch, capfd)

    return run
