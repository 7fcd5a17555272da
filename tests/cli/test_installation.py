"""What ungrain says about the way that it was installed."""

import sys
from pathlib import Path

import pytest
from running import run

from ungrain import core
from ungrain.cli import app
from ungrain.errors import install_advice

RECEIPT = 'requirements = [{ name = "ungrain", extras = ["plot", "raw"], directory = "." }]'


@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("uv-receipt.toml", RECEIPT, "uv tool install --force '.[plot,raw,zarr]'"),
        ("pipx_metadata.json", "{}", "pipx runpip ungrain install '.[zarr]'"),
        ("pyvenv.cfg", "home = /bin\nuv = 0.9.0\n", "uv pip install '.[zarr]'"),
        ("pyvenv.cfg", "home = /bin\n", "pip install '.[zarr]'"),
    ],
)
def test_an_extra_is_added_with_the_tool_that_installed_it(name, content, command, monkeypatch):
    Path(name).write_text(content)
    monkeypatch.setattr(sys, "prefix", ".")
    assert install_advice("zarr").endswith(f"run: {command}")


@pytest.mark.skipif(core.kernels is None, reason="the compiled core is not built")
def test_a_missing_core_is_named_by_the_version_and_once_by_a_long_run(monkeypatch, capsys):
    monkeypatch.setattr(core, "network", None)
    assert "filters: compiled core" in (version := run("--version").out)
    assert "networks: NumPy" in version
    monkeypatch.setattr(app, "execute", lambda _: 0)
    monkeypatch.setattr(app, "warnings", type(sys)("warnings"))
    app.warnings.simplefilter = lambda *_: None
    for seconds, count in (1e9, 0), (-1, 1):
        monkeypatch.setattr(app, "LONG_RUN_SECONDS", seconds)
        app.run()
        assert capsys.readouterr().err.count("networks ran without their compiled core") == count
