import sys

import pytest

from qosnet.emulation.cli.main import main


@pytest.fixture(autouse=True)
def no_installed_plugins(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.fixture
def trace(tmp_path, monkeypatch, capsys):
    """Runs `qosnet trace` on some bytes. Gives its status, output and errors."""

    def run(*arguments, data):
        (tmp_path / "trace.pcapng").write_bytes(data)
        monkeypatch.setenv("COLUMNS", "120")
        monkeypatch.setattr(sys, "argv", ["qosnet", "trace", str(tmp_path), *arguments])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, *capsys.readouterr()

    return run
