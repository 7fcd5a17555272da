"""The table of `denoise --export`: what was done to each file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ungrain.batch.outcome import Outcome
from ungrain.batch.plan import Job
from ungrain.errors import UngrainError
from ungrain.report.table import Cell, Record, Report, Table


def _record(job: Job, outcome: Outcome) -> Record:
    return {
        "input": job.source,
        "output": None if outcome.error else job.target,
        "filter": "; ".join(outcome.specs) or None,
        "found": "; ".join(outcome.findings) or None,
        "warnings": outcome.warnings,
        "error": outcome.error and str(outcome.error),
        "version": outcome.version,
        "model": "; ".join(outcome.models) or None,
    }


def run_report(plan: Sequence[Job], todo: Sequence[Job], done: Mapping[Job, Outcome]) -> Report:
    wanted, records = set(todo), []
    for job in plan:
        if job in wanted:
            outcome = done.get(job) or Outcome(job, error=UngrainError("the run ended before it"))
        else:
            outcome = Outcome(job, warnings=["skipped, since its output exists"])
        records.append(_record(job, outcome))
    rows = [
        [Cell("; ".join(x) if isinstance(x, list) else x or "") for x in record.values()]
        for record in records
    ]
    return Report([Table("", list(records[0]), rows, text_columns=len(records[0]))], records)
