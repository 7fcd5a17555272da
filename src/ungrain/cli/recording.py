"""`denoise --export`: a record that outlives Ctrl-C and a resumed run, and can be replayed."""

from __future__ import annotations

import contextlib
import itertools
import os
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ungrain.batch.outcome import Outcome
from ungrain.batch.plan import Job
from ungrain.cli import console, stopping
from ungrain.files import dicom
from ungrain.report import run_record

SAME_FOR_THE_OUTPUT = """inputs output sheet report show crop page residual export jobs recursive
    skip_existing cluster quiet sequence""".split()  # noqa: SIM905
"""The parameters of `denoise` that are not copied as flags into a recorded command.

They name the files, or leave an output's bytes as they are.
"""


class Recorder:
    """Keeps the record of one run of `denoise`, in each of the files `paths`."""

    def __init__(self, paths: Sequence[str], context: Any, uses_neighbours: bool) -> None:
        """Start a record of the command whose parameters are in Typer's `context`.

        `uses_neighbours` says whether a page's result depends on the pages beside it.
        """
        self.paths, self.given, self.uses_neighbours = paths, context.params, uses_neighbours
        self.flags = [
            word
            for parameter in context.command.params
            if parameter.name not in SAME_FOR_THE_OUTPUT
            for word in _words(parameter, context.params[parameter.name])
        ]
        self.earlier = run_record.earlier_records(paths) if self.given["skip_existing"] else {}

    def was_cut_off(self, job: Job) -> bool:
        """Whether a run was stopped before it could record this job, whose output may exist."""
        error = self.earlier.get(job.source, {}).get("error")
        return error == run_record.UNFINISHED and not self.given["in_place"]

    def command_for(self, job: Job) -> str:
        """A command line that writes this job's output again."""
        given, files = self.given, [_as_argument(job.source), "-o", job.target]
        if given["sequence"] or (self.uses_neighbours and dicom.is_dicom(job.source)):
            # Its result depends on the other inputs, so the command is the whole batch's.
            files = [
                *map(_as_argument, given["inputs"]),
                *["-o", given["output"]] * bool(given["output"]),
            ]
            files += [f"--{name}" for name in ("sequence", "recursive") if given[name]]
        return shlex.join(["ungrain", "denoise", *files, *self.flags])

    @contextlib.contextmanager
    def recording(
        self, plan: Sequence[Job], todo: Sequence[Job], done: Mapping[Job, Outcome]
    ) -> Iterator[None]:
        """Write the record when the block ends, even by an error or a signal.

        The caller adds outcomes to `done` in the meantime.
        """

        def write() -> None:
            report = run_record.run_report(plan, todo, dict(done), self.command_for, self.earlier)
            console.export(report, self.paths)

        if len(todo) < len(plan) and not self.earlier:
            self._set_aside()
        try:
            with stopping.on_stop(write):
                yield
        finally:
            write()

    def _set_aside(self) -> None:
        """Rename the records whose rows cannot be read back, so that resuming loses none."""
        for path in filter(os.path.isfile, self.paths):
            stem, extension = os.path.splitext(path)
            names = (f"{stem}.{number}{extension}" for number in itertools.count(1))
            os.rename(path, kept := next(name for name in names if not os.path.lexists(name)))
            console.notes([f"the earlier {path} is now {kept}; a .json or .csv record is merged"])


def _words(parameter: Any, value: Any) -> list[str]:
    """Return the command-line words that give an option this value; none if it is the default."""
    if value is None or value is False or value == parameter.default:
        return []
    flag = parameter.opts[0]
    values = value if isinstance(value, list | tuple) else [value]
    return [flag] if value is True else [word for each in values for word in (flag, str(each))]


def _as_argument(path: str) -> str:
    """Return the path with ./ in front if it would otherwise be taken for an option."""
    return os.path.join(".", path) if path.startswith("-") and path != "-" else path
