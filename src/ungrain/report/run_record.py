"""The table of `denoise --export`: what was done to each file, in this run or an earlier one."""

from __future__ import annotations

import contextlib
import csv
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ungrain.batch.outcome import Outcome
from ungrain.batch.plan import Job
from ungrain.errors import UngrainError
from ungrain.report.table import Cell, Record, Report, Table

UNFINISHED = "the run ended before it"
SKIPPED = "skipped, since its output exists"
RECORD_KEYS = (
    "input",
    "output",
    "filter",
    "found",
    "warnings",
    "error",
    "version",
    "model",
    "command",
)


def _record(job: Job, outcome: Outcome, command: str | None) -> Record:
    values = (
        job.source,
        None if outcome.error else job.target,
        "; ".join(outcome.specs) or None,
        "; ".join(outcome.findings) or None,
        outcome.warnings,
        outcome.error and str(outcome.error),
        outcome.version,
        "; ".join(outcome.models) or None,
        command,
    )
    return dict(zip(RECORD_KEYS, values, strict=True))


def earlier_records(paths: Iterable[str]) -> dict[str, Record]:
    """Read the rows of any JSON or CSV exports of `denoise` among `paths`, keyed by input.

    Files that are missing or cannot be read are skipped.
    """
    records: dict[str, Record] = {}
    for path in paths:
        unreadable = OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error
        with contextlib.suppress(*unreadable), open(path, encoding="utf-8-sig", newline="") as file:
            is_csv = path.lower().endswith(".csv")
            rows = map(_from_csv, csv.DictReader(file)) if is_csv else json.load(file)["rows"]
            records = {x["input"]: {key: x.get(key) for key in RECORD_KEYS} for x in rows} | records
    return records


def _from_csv(row: dict[str, str]) -> dict[str, Any]:
    """Restore a CSV row's values: None for empty, warnings as a list, and no formula guard."""
    texts = {key: re.sub(r"^'(?=[=+\-@\t\r])", "", text or "") or None for key, text in row.items()}
    return texts | {"warnings": json.loads(row["warnings"])}


def run_report(
    plan: Sequence[Job],
    todo: Sequence[Job],
    done: Mapping[Job, Outcome],
    command_for: Callable[[Job], str],
    earlier: Mapping[str, Record],
) -> Report:
    """Build the record of a `denoise` run, with a row for each job in `plan`.

    A job that is not in `todo` keeps its `earlier` row if that has the same output, and is
    otherwise marked as skipped. One that is in `todo` but not in `done` is marked as unfinished.
    """
    wanted, records = set(todo), []
    for job in plan:
        if job in wanted:
            outcome = done.get(job) or Outcome(job, error=UngrainError(UNFINISHED))
            records.append(_record(job, outcome, command_for(job)))
        elif earlier.get(job.source, {}).get("output") == job.target:
            records.append(earlier[job.source])
        else:
            records.append(_record(job, Outcome(job, warnings=[SKIPPED]), None))
    rows = [
        [Cell("; ".join(x) if isinstance(x, list) else x or "") for x in record.values()]
        for record in records
    ]
    return Report([Table("", list(RECORD_KEYS), rows, text_columns=len(RECORD_KEYS))], records)
