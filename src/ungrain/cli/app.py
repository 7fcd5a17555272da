"""The Typer app, and the one place where an error becomes a message and an exit code."""

import importlib
import io
import os
import re
import sys
import time
import warnings
from typing import Annotated, Any

import typer

from ungrain import __version__, core
from ungrain.cli import completion, console
from ungrain.cli import options as shared
from ungrain.errors import UngrainError, UngrainWarning, UsageError

COMMANDS = (
    "denoise",
    "preview",
    "add-noise",
    "compare",
    "tune",
    "estimate",
    "filters",
    "noises",
    "reproduce",
)
INTERRUPTED, PIPE_CLOSED = 130, 141
LONG_RUN_SECONDS = 5
"""The length of a run above which the user is told of a missing compiled core."""
NO_CORE = (
    "the {} ran without their compiled core, and so several times slower; "
    "install ungrain again where GCC or Clang is at hand"
)


def _print_version(asked: bool) -> None:
    """Print the version and the state of the compiled cores, and exit, if `--version` was given."""
    if asked:
        print(f"ungrain {__version__} ({core.describe()})")
        raise typer.Exit


def _top(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Show the version, and which compiled cores are in use.",
        ),
    ] = False,
    quiet: shared.Quiet = False,
) -> None:
    """Remove noise from photos, scans and microscope images.

    \b
    Examples:
      ungrain denoise photo.jpg -o clean.jpg
      ungrain preview photo.jpg
    """


def build(only: str | None = None) -> typer.Typer:
    """Build the Typer app, with every command or with `only` one.

    A run needs only its own command, and importing the others would slow it.
    """
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=only is None,
        suggest_commands=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_top)
    for name in [only] if only else COMMANDS:
        app.command(name)(importlib.import_module(f"ungrain.cli.{name.replace('-', '_')}").command)
    return app


def run() -> int:
    """Set up the standard streams and warnings, run `sys.argv`, and return the exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would give a file or a pipe its old code page, and its own line endings.
            portable = {} if stream.isatty() else {"encoding": "utf-8", "newline": "\n"}
            stream.reconfigure(errors="backslashreplace", **portable)  # type: ignore[arg-type]
    warnings.simplefilter("default", UngrainWarning)
    warnings.showwarning = lambda message, *_, **__: console.warnings([str(message)])
    began = time.monotonic()
    code = execute(sys.argv[1:])
    if not code and time.monotonic() - began > LONG_RUN_SECONDS and (parts := core.missing()):
        console.notes([NO_CORE.format(" and the ".join(parts))], "note: ")
    return code


def execute(arguments: list[str]) -> int:
    """Runs one command line, and returns its exit code."""
    try:
        return _attempt(arguments)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except MemoryError:
        console.error("out of memory; use fewer --jobs, or a smaller image or window")
        return 1
    except (OSError, SystemExit) as error:
        # Typer and rich each answer a closed pipe with an exit of their own.
        cause = error.__context__ if isinstance(error, SystemExit) and error.code == 1 else error
        if not isinstance(cause, OSError):
            raise
        if not isinstance(cause, BrokenPipeError):
            console.error(f"{cause.filename or 'standard output'}: {cause.strerror}")
        # Python would try once more to flush them, and complain.
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return PIPE_CLOSED if isinstance(cause, BrokenPipeError) else 1


def _attempt(arguments: list[str]) -> int:
    """Run a command line and return its exit code, printing any usage error or `UngrainError`.

    The message ends with a corrected command, where one can be suggested.
    """
    name = arguments[0] if arguments and arguments[0] in COMMANDS else None
    # The parser would read -o=b.png and -output b.png as the names "=b.png" and "utput".
    words = [re.sub(r"^(-[a-z])=(?=.)|^(-o)ut(put)?$", r"\1\2", word) for word in arguments]
    try:
        with completion.whole_words():
            code = build(name)(words, prog_name="ungrain", standalone_mode=False)
        sys.stdout.flush()
        return code or 0
    except typer.TyperException as error:
        # Drop Typer's list of similar options, since a whole corrected command is suggested.
        vars(error)["possibilities"] = None
        if message := " ".join(error.format_message().split()):
            help = f"See `ungrain {f'{name} ' if name else ''}--help`."
            console.error(f"{message}\n{_suggestion(words, True) or help}")
        return error.exit_code
    except UngrainError as error:
        line = _suggestion(words, isinstance(error, UsageError))
        console.error(f"{error}\n{line}" if line else error)
        return error.exit_code


def _suggestion(arguments: list[str], usage_error: bool) -> str | None:
    """Return a line that suggests a corrected command, or None if there is none."""
    from ungrain.cli.suggestions import suggestion

    app: Any = typer.main.get_command(build())
    return None if "--" in arguments else suggestion(arguments, app.commands, usage_error)
