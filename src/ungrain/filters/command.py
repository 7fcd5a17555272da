"""Another program as a filter, as `--command 'NAME=PROGRAM {input} {output}'` declares it."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ungrain import files
from ungrain.errors import FileError, MethodError, UsageError
from ungrain.image.depth import BYTE, FLOAT, GREY_LEVELS, LEVELS, WORD, Depth
from ungrain.image.frozen import frozen
from ungrain.image.page import Page
from ungrain.image.raster import Array
from ungrain.specs.declarations import Filter, Param, Parameter, TileFilter, Values, normalise
from ungrain.specs.registry import FILTERS, declaration
from ungrain.specs.spec import show
from ungrain.specs.survey import Survey

TIMEOUT = Parameter(
    "timeout",
    float,
    (),
    120.0,
    Param("How many seconds the program may take for one picture.", (0.01, 1e6), quiet=True),
)
SHOWN_LINES, SHOWN_BYTES = 5, 2000
"""How much of the end of a failed program's messages is shown."""
EXAMPLE_COMMAND = "'blur=magick {input} -blur 0x{width} {output}'"
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([A-Za-z][\w-]*)\}")


@frozen
class Program:
    """A command line with placeholders, which turns one picture file into another."""

    name: str
    words: tuple[str, ...]

    @property
    def keys(self) -> list[str]:
        """The names of the command's placeholders, in their standard spelling."""
        found = (match[1] for word in self.words for match in _PLACEHOLDER.finditer(word))
        return list(dict.fromkeys(normalise(key) for key in found if key))

    def suffix(self, role: str) -> str:
        """The extension that the command writes after `{input}` or `{output}`, if any."""
        found = re.search(rf"\{{{role}\}}(\.\w+)", " ".join(self.words))
        return found[1] if found else ""

    @property
    def input_format(self) -> files.Format:
        return files.format_named(self.suffix("input") or "png")

    def depth_for(self, quantum: float) -> Depth:
        """The depth of the input file, for samples this many grey levels apart (0 for floats)."""
        wanted = FLOAT if not quantum else BYTE if quantum >= 1 else WORD
        return self.input_format.nearest_depth(wanted, Page.of(np.zeros((1, 1), wanted.dtype)))

    def filter(self, x: Array, depth: Depth, timeout: float, /, **values: object) -> Array:
        """Run the program on channels × rows × columns of grey levels, and return its result."""
        if len(x) not in (1, 3):  # A file of two or four channels would be read as having alpha.
            return np.vstack([self.filter(plane[None], depth, timeout, **values) for plane in x])
        folder = tempfile.mkdtemp(prefix="ungrain-")
        with files.cleaning_up(functools.partial(shutil.rmtree, folder, ignore_errors=True)):
            stems = {role: os.path.join(folder, role) for role in ("input", "output")}
            paths = {role: stem + (self.suffix(role) or ".png") for role, stem in stems.items()}
            page = Page.of(depth.store(x.transpose(1, 2, 0), GREY_LEVELS))
            files.save(paths["input"], [page], self.input_format, files.WriteOptions())
            texts = {key: show(value) for key, value in {**values, "timeout": timeout}.items()}
            texts |= {role: stems[role] if self.suffix(role) else paths[role] for role in stems}
            messages = self._run(self._arguments(texts), timeout)
            return self._result(paths["output"], x.shape, messages)

    def _arguments(self, texts: Mapping[str, str]) -> list[str]:
        """The command's words with their placeholders filled in. Each stays one argument."""

        def filled(match: re.Match[str]) -> str:
            return texts[normalise(match[1])] if match[1] else match[0][0]

        return [_PLACEHOLDER.sub(filled, word) for word in self.words]

    def _run(self, arguments: Sequence[str], timeout: float) -> str:
        """Run the program with no shell. Return the end of its messages, or raise with them."""
        with tempfile.TemporaryFile() as messages:
            try:
                # In a session of its own, it can be ended together with whatever it starts.
                process = subprocess.Popen(
                    arguments,
                    stdin=subprocess.DEVNULL,
                    stdout=messages,
                    stderr=messages,
                    start_new_session=True,
                )
            except OSError as error:
                raise self._failure(f"could not be started ({error.strerror})") from None
            with files.cleaning_up(functools.partial(_end, process)):
                try:
                    code = process.wait(timeout)
                    problem = code and f"failed with exit code {code}"
                except subprocess.TimeoutExpired:
                    problem = f"ran past {timeout:g} s, the limit that its key timeout sets"
            messages.seek(max(messages.seek(0, os.SEEK_END) - SHOWN_BYTES, 0))
            lines = messages.read().decode(errors="replace").strip().splitlines()[-SHOWN_LINES:]
        last_lines = "".join(f"\n  {line}" for line in lines)
        if problem:
            raise self._failure(problem, last_lines)
        return last_lines

    def _result(self, path: str, shape: tuple[int, ...], messages: str) -> Array:
        """Load the program's output as grey levels in `shape`, or raise with its `messages`."""
        if not os.path.exists(path):
            raise self._failure("wrote no {output}", messages)
        try:
            page = files.load(path)[0]
        except FileError as error:
            cause = str(error).removeprefix(f"{path}: ")
            raise self._failure(f"wrote a file that cannot be read ({cause})", messages) from None
        if page.raster.shape[:2] != shape[1:] or page.colours not in (1, 3):
            raise self._failure(
                f"turned a picture of {shape[2]}×{shape[1]} into {page.form}", messages
            )
        colours = page.raster.whole()[:, :, : page.colours].transpose(2, 0, 1)
        if not np.isfinite(colours).all():
            raise self._failure("wrote samples that are not numbers", messages)
        # Some programs save a grey picture as RGB, and a colourless one as grey.
        planes = page.depth.scale.convert(colours, GREY_LEVELS)
        return np.broadcast_to(planes.mean(axis=0) if shape[0] == 1 else planes, shape)

    def _failure(self, problem: str, messages: str = "") -> MethodError:
        return MethodError(
            f"{self.name}: {self.words[0]} {problem}" + (messages and f":{messages}")
        )


def _end(process: subprocess.Popen[bytes]) -> None:
    """Kill a program that is still running, and on POSIX everything that it has started."""
    if process.returncode is None:
        with contextlib.suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL) if os.name == "posix" else process.kill()
        process.poll()


def _parse(text: str) -> Program:
    name, _, line = text.partition("=")
    if not re.fullmatch(r"[A-Za-z][\w-]*", name.strip()) or not line.strip():
        raise UsageError(f"--command takes a name, = and a command line, as in {EXAMPLE_COMMAND}")
    try:
        # On Windows a backslash is part of a path, and not an escape.
        words = shlex.split(line.replace("\\", "\\\\") if os.name == "nt" else line)
    except ValueError as error:
        raise UsageError(f"--command {name}: {str(error).lower()}") from None
    program = Program(normalise(name), tuple(words))
    if not {"input", "output"} <= set(program.keys):
        raise UsageError(
            f"--command {name} needs both {{input}} and {{output}}, as in {EXAMPLE_COMMAND}; "
            "there is no shell, so < and > do nothing"
        )
    if "passes" in program.keys:
        raise UsageError(f"--command {name}: every filter has the key passes; rename {{passes}}")
    if not shutil.which(words[0]):
        raise UsageError(f"--command {name}: there is no program '{words[0]}'; check its name")
    return program


def declare(text: str) -> None:
    """Add the filter that `NAME=PROGRAM {input} {output}` describes to the catalogue."""
    FILTERS.add(filter_for(text))


@functools.cache
def filter_for(text: str) -> Filter:
    """The filter that `NAME=PROGRAM {input} {output}` describes."""
    program = _parse(text)
    keys = [key for key in program.keys if key not in ("input", "output", "timeout")]

    def run(x: Array, /, *, _depth: Depth, **values: float) -> Array:
        return program.filter(x, _depth, values.pop("timeout"), **values)

    def check(values: Values) -> str | None:
        absent = [key for key in keys if getattr(values, key) is None]
        return (
            f"give its {{{absent[0]}}} a value, as in -f {program.name}:{absent[0]}=3"
            if absent
            else None
        )

    def choose_depth(survey: Survey, values: Values) -> dict[str, Depth]:
        if problem := check(values):
            raise UsageError(f"{program.name}: {problem}")
        depth, (low, high) = program.depth_for(survey.quantum), survey.extent
        if not depth.is_float and (low < 0 or high > LEVELS):
            survey.report.doubts.append(
                f"{program.name} got a {program.input_format} file, which clipped the samples "
                "beyond black and white; for floats, write {input}.tif and {output}.tif"
            )
        return {"_depth": depth}

    run.__doc__ = f"Runs {shlex.join(program.words)}"
    takes_floats = program.depth_for(0).is_float
    entry = declaration(
        TileFilter,
        run,
        program.name,
        joint=True,
        whole=True,
        sides=choose_depth,
        check=check,
        needs_integers=lambda _: not takes_floats,
        external=True,
    )
    about = Param("Passed to the program.", (-np.inf, np.inf))
    parameters = {key: Parameter(key, object, (), None, about) for key in keys}
    parameters |= {"timeout": TIMEOUT, **entry.parameters}
    return replace(entry, parameters=parameters, redeclare=functools.partial(filter_for, text))
