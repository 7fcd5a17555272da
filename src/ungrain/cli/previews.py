"""Takes the before-and-after pictures of `denoise` as each file is written.

Afterwards would be too late: a pipe cannot be read twice, and --in-place replaces the input.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ungrain import files
from ungrain.batch.outcome import Outcome
from ungrain.batch.plan import Job, beside, refuse_clashes
from ungrain.batch.tasks import Denoise
from ungrain.cli import console, picture_outputs
from ungrain.image.stack import Stack, page_index
from ungrain.report import html
from ungrain.report.changes import ENLARGED_SIDE, before_and_after
from ungrain.report.sheet import sheet
from ungrain.specs.spec import text_of
from ungrain.study.crop import Crop

MOST_TOGETHER = 8
"""How many files of a batch share one sheet or report. More would be too large to open."""


@dataclass(frozen=True, kw_only=True)
class DenoiseWithPreview(Denoise):
    """A `Denoise` task that also puts before-and-after pictures in each shown job's outcome."""

    crop: Crop | None = None
    page: int | None = None
    """The page to show, counted from 1."""

    def look(self, before: Stack, after: Stack, outcome: Outcome) -> Stack:
        job = outcome.job
        if not job.shown:
            return after
        # In a batch, a file with fewer pages is still cleaned, and shows its last.
        wanted = self.page and job.name and min(self.page, len(after))
        shown = page_index(wanted or self.page, len(after))
        old, new = before[shown].loaded(), after[shown].loaded()
        title = files.display_name(job.source)
        title += f", page {shown + 1} of {len(after)}" * (len(after) > 1)
        # Both go to one depth by the very conversion that the result had.
        pair = old.at_depth(new.depth, before.scale), new
        outcome.preview = before_and_after(title, text_of(self.chain, full=False), *pair, self.crop)
        return after.with_each(lambda index: new if index == shown else after[index])


@dataclass
class PreviewCollector:
    """Gathers the pictures of a batch, and sends them where they were asked for."""

    sheet: str | None
    report: str | None
    show: bool
    _own_sheets: dict[str, str] = field(default_factory=dict)
    _sampled: set[str] = field(default_factory=set)
    _outcomes: list[Outcome] = field(default_factory=list)

    def plan(self, jobs: Sequence[Job], todo: Sequence[Job], protected: Sequence[str]) -> set[Job]:
        """Check the pictures' destinations, and return the jobs in `todo` that are to be shown."""
        if self.sheet and (own := beside(self.sheet, jobs)):
            sources = (os.path.abspath(job.source) for job in jobs)
            self._own_sheets, self.sheet = dict(zip(sources, own, strict=True)), None
        for path in (self.sheet, *self._own_sheets.values()):
            picture_outputs.check(path, self.report)
        pairs = [(job.source, path) for job in jobs for path in (job.target, job.residual) if path]
        extras = [("", x) for x in (self.sheet, self.report, *self._own_sheets.values()) if x]
        refuse_clashes([*pairs, *extras], protected, in_place=True)
        places = np.linspace(0, len(todo) - 1, min(len(todo), MOST_TOGETHER), dtype=int)
        together = [todo[i] for i in places] if self.sheet or self.report or self.show else []
        self._sampled = {os.path.abspath(job.source) for job in together}
        if len(todo) > len(together) > 0:
            count = f"{len(together)} of the {len(todo)} files"
            console.notes([f"{count} are shown; --sheet DIR/ gives each a sheet of its own"])
        return set(todo if self._own_sheets else together)

    def task(self, denoise: Denoise, crop: str | None, page: int | None) -> DenoiseWithPreview:
        """Return the task with previews added, for these values of `--crop` and `--page`."""
        return DenoiseWithPreview(
            **vars(denoise), page=page, crop=Crop.parse(crop, ENLARGED_SIDE) if crop else None
        )

    def take(self, outcome: Outcome) -> None:
        """Write a finished job's own sheet, or keep its pictures for `finish`, or both."""
        source = os.path.abspath(outcome.job.source)
        if source in self._own_sheets:
            picture_outputs.write_sheet(self._own_sheets[source], [outcome.preview.block])
        if source in self._sampled:
            self._outcomes.append(outcome)

    def finish(self) -> None:
        """Send the pictures that were kept to the shared sheet, the report and the terminal."""
        blocks = [outcome.preview.block for outcome in self._outcomes]
        if not blocks:
            return
        if self.sheet:
            picture_outputs.write_sheet(self.sheet, blocks)
        if self.report:
            sections = [html.viewer_html([x.preview.gallery for x in self._outcomes], "File")]
            for outcome, block in zip(self._outcomes, blocks, strict=True):
                said = [*outcome.notes, *outcome.warnings]
                sections.append(html.sheet_html(block, sheet([block]), said))
            picture_outputs.write_report(self.report, "denoise", sections)
        if self.show:
            picture_outputs.show(blocks)
