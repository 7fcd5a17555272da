"""The command in this process, which is quick, and on a pretended terminal."""

import contextlib
import fcntl
import io
import json
import os
import pty
import shlex
import struct
import subprocess
import termios
from types import SimpleNamespace
from unittest import mock

from support import COMMAND

from ungrain.cli import console
from ungrain.cli.app import execute
from ungrain.specs import plugins
from ungrain.specs.registry import FILTERS


def run(line, code=0):
    """Nothing that one command sets or loads outlives it."""
    out, err = io.StringIO(), io.StringIO()
    FILTERS.names()
    with (
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        mock.patch.object(console, "_quiet", False),
        mock.patch.dict(FILTERS.entries),
        mock.patch.dict(plugins.PLUGIN_FILES),
        mock.patch.dict(plugins._declared),
    ):
        assert execute(shlex.split(line)) == code, err.getvalue()
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue())


def rows(line):
    return json.loads(run(f"{line} --format json").out)["rows"]


def on_a_terminal(line, columns=80, answer=b"\x1b[?62c", lines=60, **env):
    """All that the command sends to a terminal that gives this answer when it is asked."""
    leader, follower = pty.openpty()
    fcntl.ioctl(follower, termios.TIOCSWINSZ, struct.pack("4H", lines, columns, 0, 0))
    kept = {k: v for k, v in os.environ.items() if k.endswith("PATH") or k.startswith("XDG")}
    environment = {**kept, "TERM": "xterm-256color", "LANG": "C.UTF-8", **env}
    command, screen = [*COMMAND, *shlex.split(line)], b""
    with subprocess.Popen(command, stdout=follower, stderr=follower, env=environment):
        os.close(follower)
        with contextlib.suppress(OSError):
            while data := os.read(leader, 1 << 16):
                screen += data
                if screen.endswith(b"\x1b[c"):
                    os.write(leader, answer)
    os.close(leader)
    return screen.decode()
