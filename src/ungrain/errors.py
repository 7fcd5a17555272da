"""The errors and the warning that ungrain raises. Each message names the cause and the way out."""

import os
import re
import sys
from pathlib import Path


class UngrainError(Exception):
    """The work could not be done."""

    exit_code = 1


class UsageError(UngrainError, ValueError):
    """The request itself is wrong, whatever the files hold."""

    exit_code = 2


class FileError(UngrainError):
    """A file could not be read, written or matched with another."""


class MethodError(UngrainError):
    """Someone else's program or network failed. In `compare`, the other rows go on."""


class UngrainWarning(UserWarning):
    """The work was done, with a loss or a doubt that the caller should know of."""


def missing_extra(what: str, library: str, extra: str) -> UsageError:
    return UsageError(f"{what} needs {library}; {install_advice(extra)}")


def install_advice(extra: str) -> str:
    """How to add one of ungrain's extras, with the tool that this installation was made by."""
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
    """What a library's exception says, fit to quote in a message."""
    return " ".join(str(error).split())[:longest] or type(error).__name__
