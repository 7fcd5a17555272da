"""Processes many files as the pages of one stack, each with an output of its own."""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator, Sequence

from ungrain import files
from ungrain.batch.outcome import Outcome, attempt
from ungrain.batch.plan import Job
from ungrain.batch.work import Work
from ungrain.errors import FileError, UsageError
from ungrain.files import dicom
from ungrain.image.depth import Depth
from ungrain.image.lazy import Lazy
from ungrain.image.page import Page
from ungrain.image.stack import Stack


def natural_key(path: str) -> list[str | int]:
    """Return a sort key that orders digits by their value, so that frame2 precedes frame10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path))]


def in_natural_order(jobs: Sequence[Job]) -> list[Job]:
    """Sort the jobs as frames: by name, or by slice position if they are one DICOM series."""
    if len(series := dicom_series(jobs)) == 1 and len(series[0]) == len(jobs):
        return series[0]
    return sorted(jobs, key=lambda job: natural_key(job.source))


def dicom_series(jobs: Sequence[Job]) -> list[list[Job]]:
    """Group the jobs whose sources are DICOM slices by series, each in order of position.

    A series of one slice is left out.
    """
    if len(slices := {job.source: job for job in jobs if dicom.is_dicom(job.source)}) < 2:
        return []
    from ungrain.files.dicom import series

    return [[slices[x.path] for x in each] for each in series.grouped(list(slices)) if each[1:]]


def run_sequence(task: Work, plan: Sequence[Job], todo: Sequence[Job]) -> Iterator[Outcome]:
    """Process the files of `plan` as one stack, and yield the outcome of each job in `todo`.

    The other jobs are not written, but their inputs still serve as neighbouring pages.
    """
    jobs = in_natural_order(plan)
    formats = _formats(task, jobs)
    losses: list[list[str]] = [[] for _ in jobs]

    def load(index: int) -> Page:
        return files.load(jobs[index].source, task.max_pixels, task.keeps_raw(jobs[index]))[0]

    stack = task.prepared(Stack(Lazy(len(jobs), load)))

    def depth_for(index: int) -> Depth:
        return task.depth_for(stack, index, formats[index], jobs[index], losses[index])

    changed = task.change(stack, depth_for, jobs[0])

    def write(index: int, outcome: Outcome) -> None:
        before = Stack(stack[index : index + 1], known_scale=stack.scale)
        task.write(before, Stack([changed.stack[index]]), formats[index], losses[index], outcome)
        changed.tell(outcome, range(index, index + 1), lambda page: jobs[page].source)

    wanted = set(todo)
    for index, job in enumerate(jobs):
        if job in wanted:
            yield attempt(job, functools.partial(write, index))


def _formats(task: Work, jobs: Sequence[Job]) -> list[files.Format]:
    """Return each output's format, after checking that every input is one page like the first."""
    formats, forms = [], []
    for job in jobs:
        if files.is_stream(job.source):
            raise UsageError(f"--sequence reads each input twice, so {job.source} must be a file")
        with files.open_image(job.source, task.max_pixels, task.keeps_raw(job)) as image:
            if len(image.stack) > 1:
                raise FileError(f"{job.source} is a stack itself; run it without --sequence")
            forms.append(image.stack[0].form)
        if forms[-1] != forms[0]:
            raise FileError(
                f"{job.source} is {forms[-1]} but {jobs[0].source} is {forms[0]}, and the files of "
                "a sequence must be alike; convert them, or leave --sequence out"
            )
        formats.append(files.FORMATS[job.format] if job.format else image.format)
    return formats
