"""The errors and the warning that ungrain raises. Each message names the cause and the way out."""

import os
import re
import sys
from pathlib import Path


class UngrainError(Exception):
    """The base of ungrain's errors, raised when the work could not be done."""

    exit_code = 1


class UsageError(UngrainError, ValueError):
    """An error in the request itself, whatever the files hold."""

    exit_code = 2


class FileError(UngrainError):
    """A file could not be read, written or matched with another."""


class MethodError(UngrainError):
    """Someone else's program or network failed. In `compare`, the other rows go on."""


class UngrainWarning(UserWarning):
    """A warning that the work was done, but with a loss or a doubt worth knowing of."""


def missing_extra(what: str, library: str, extra: str) -> UsageError:
    """Return the error saying that `what` needs `library`, and how to install its `extra`."""
    return UsageError(f"{what} needs {library}; {install_advice(extra)}")


def install_advice(extra: str) -> str:
    """Return advice on installing one of ungrain's extras, with the tool that installed ungrain."""
    home, wanted = Path(sys.prefix), f"'.[{extra}]'"
    if (receipt := home / "uv-receipt.toml").is_file():
        # uv makes the environment anew, so the extras that it has must be named again.
        listed = re.search(r'"ungrain", extras = \[(.*?)\]', receipt.read_text(errors="replace"))
        extras = ",".join([*re.findall(r"[\w-]+", listed[1] if listed else ""), extra])
        command = f"uv tool install --force '.[{extras}]'"
    elif (home / "pipx_metadata.json").is_file():
        command = f"pipx runpip ungrain install {wanted}"
    elif (home / "pyvenv.cfg").is_file() and b"\nuv = " in (home / "pyvenv.cfg").read_bytes():
        command = f"uv pip install {wanted}"
    else:
        command = f"pip install {wanted}"
    # The Windows command prompt knows only double quotes.
    return "in ungrain's folder, run: " + (
        command.replace("'", '"') if os.name == "nt" else command
    )


def one_line(error: BaseException, longest: int = 120) -> str:
    """Return an exception's message on one line, cut to `longest`; or else its type's name."""
    return " ".join(str(error).split())[:longest] or type(error).__name__
