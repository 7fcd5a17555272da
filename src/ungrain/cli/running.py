"""Runs a planned batch, says what happened, and sets the exit code."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.outcome import Outcome, lost
from ungrain.batch.plan import Job
from ungrain.batch.sequence import dicom_series, run_sequence
from ungrain.batch.tasks import Denoise, Task
from ungrain.cli import console
from ungrain.errors import FileError, UngrainError, UsageError

if TYPE_CHECKING:
    from ungrain.cli.recording import Recorder


def for_cluster(path: str) -> str:
    """Return the path made absolute, since a worker has its own working folder. Refuses a pipe."""
    if files.is_stream(path):
        raise UsageError(f"a cluster's workers cannot reach {path}; use files on shared storage")
    return os.path.join(os.getcwd(), path)


def pending(
    plan: Sequence[Job], skip_existing: bool, recorder: Recorder | None = None
) -> list[Job]:
    """Return the jobs to run: all, or with `skip_existing` those whose output does not exist.

    A job that a stopped run could not record is run again, for the record.
    """
    return [
        job
        for job in plan
        if not (skip_existing and job.is_done) or (recorder and recorder.was_cut_off(job))
    ]


def run_batch(
    task: Task,
    plan: Sequence[Job],
    jobs: int | None,
    cluster: str | None,
    skip_existing: bool,
    sequence: bool = False,
    take: Callable[[Outcome], None] = lambda outcome: None,
    recorder: Recorder | None = None,
) -> None:
    """Run the jobs, print their notes and warnings, and raise at the end if any failed.

    `jobs` is the number of cores to use. `take` is called with the outcome of each job that
    succeeds.
    """
    todo = planned = pending(plan, skip_existing, recorder)
    if cluster:
        todo = [
            replace(
                job,
                source=for_cluster(job.source),
                target=for_cluster(job.target),
                residual=job.residual and for_cluster(job.residual),
            )
            for job in todo
        ]
    # A pipe belongs to this process.
    if any(files.is_stream(job.source) for job in todo):
        jobs = 1
    done: dict[Job, Outcome] = {}
    said: set[str] = set()
    with contextlib.ExitStack() as stack:
        if recorder:
            stack.enter_context(recorder.recording(plan, planned, done))
        bar = stack.enter_context(
            console.progress("Files" if todo[1:] else "Working", 1 if sequence else len(todo))
        )
        as_planned = dict(zip(todo, planned, strict=True))
        here = sequence or (not cluster and (len(todo) == 1 or workers.threads_each(1, jobs) == 1))
        if here:
            task = _reporting(task, bar.reach)
        outcomes = (
            run_sequence(task, plan, todo)
            if sequence
            else _outcomes(task, plan, todo, jobs, cluster)
        )
        for outcome in outcomes:
            # The engine reports on a sequence as on one stack.
            if not sequence:
                bar.advance()
            done[as_planned[outcome.job]] = replace(outcome, preview=None)
            if not outcome.error:
                console.notes(outcome.notes)
                console.warnings(line for line in outcome.warnings if line not in said)
                said.update(outcome.warnings)
                take(outcome)
    if skipped := len(plan) - len(todo):
        console.notes([f"skipped {skipped} of {len(plan)} files, whose outputs exist"])
    raise_failures([each.error for each in done.values() if each.error], len(plan))


def _outcomes(
    task: Task, plan: Sequence[Job], todo: Sequence[Job], jobs: int | None, cluster: str | None
) -> Iterator[Outcome]:
    """Run the jobs in `todo`, and yield their outcomes, DICOM series first.

    Workers take whole files, but a cluster's workers share the parts of a Zarr store.
    """
    # The slices of a DICOM series are each other's neighbours, so they run together, here.
    series = dicom_series(todo if cluster else plan) if task.reach() else []
    for slices in series:
        assert isinstance(task, Denoise)
        on_all_cores = replace(task, settings=replace(task.settings, jobs=jobs, progress=None))
        yield from run_sequence(on_all_cores, slices, todo)
    stores = [job for job in todo if cluster and job.is_store_to_store]
    yield from (task(job, cluster) for job in stores)
    taken = {*stores, *(job for slices in series for job in slices)}
    if others := [job for job in todo if job not in taken]:
        yield from workers.run(task, others, jobs, cluster, lost=lost)


def _reporting(task: Task, progress: Callable[[float], None]) -> Task:
    """Return a copy of the task that calls `progress` with the fraction of its file done."""
    if isinstance(task, Denoise):
        return replace(task, settings=replace(task.settings, progress=progress))
    from ungrain.batch.reporting import ReportedNoise

    return ReportedNoise(**vars(task), progress=progress)


def raise_failures(failures: Sequence[UngrainError], total: int) -> None:
    """Raise if any of `total` files failed.

    A lone file raises its own error. In a batch each error is printed, and a count is raised.
    """
    if failures and total == 1:
        raise failures[0]
    for failure in failures:
        console.error(failure)
    if failures:
        raise FileError(f"{len(failures)} of {total} files failed; the others are done")
