"""ungrain reproduce"""

import itertools
import os
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from ungrain.batch.plan import refuse_clashes
from ungrain.cli import console, picture_outputs
from ungrain.cli import options as shared
from ungrain.errors import FileError, UsageError
from ungrain.papers import PAPERS
from ungrain.papers import images as sources
from ungrain.papers.model import with_tables
from ungrain.papers.runner import PaperRequest, PaperRun, reproduce
from ungrain.report import figures as drawings
from ungrain.report import html
from ungrain.report.gallery import galleries
from ungrain.report.reproductions import reproduction_report
from ungrain.specs.plugins import load
from ungrain.specs.rows import parse_rows
from ungrain.specs.saved import files_read_by
from ungrain.specs.unit_hints import unit_advice
from ungrain.study.tuning import check_search

PAGE_PIXELS = 3_400_000
"""The most pixels in all the pictures of an HTML report, to keep the file under 8 MB.

A pixel and its residual take about two bytes.
"""


def command(
    paper: Annotated[
        Literal["ramponi", "khriji", "kroner", "seemann", "all"],
        Argument(
            metavar="PAPER", help="ramponi, khriji, kroner, seemann or all.", case_sensitive=False
        ),
    ],
    tables: Annotated[
        list[str] | None,
        Option("--table", metavar="ID", help="Only this table, as the paper numbers it."),
    ] = None,
    filters: shared.Rows = None,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    tune: Annotated[
        bool, Option("--tune", help="Tune the rows of -f on the clean image first.")
    ] = False,
    images: Annotated[
        str | None,
        Option(metavar="DIR", help="A folder that holds Bridge or Airfield, under any name."),
    ] = None,
    download: Annotated[
        bool, Option("--download", help="Fetch the public originals into your cache.")
    ] = False,
    seed: shared.Seed = 0,
    format: shared.FormatOption = "table",
    export: shared.Exports = None,
    specs: Annotated[bool, Option("--specs", help="List each row's spec under its table.")] = False,
    figures: Annotated[
        str | None,
        Option(
            metavar="DIR",
            help="Also draw the paper's figures into this folder.",
            rich_help_panel=shared.SEEING,
        ),
    ] = None,
    report: shared.ReportFile = None,
    jobs: shared.Jobs = None,
    quiet: shared.Quiet = False,
) -> None:
    """Print a paper's tables, with our value beside each printed one.

    -f adds a row of your own, on the same noisy pixels. So does --plugin alone.

    \b
    Examples:
      ungrain reproduce seemann
      ungrain reproduce khriji --images originals/
      ungrain reproduce ramponi --plugin mine.py -f auto --export table.tex
    """
    papers = with_tables(list(PAPERS.values()) if paper == "all" else [PAPERS[paper]], tables or ())
    declared = [name for path in plugins or () for name in load(path)]
    own = filters or [*declared, *(text.partition("=")[0] for text in commands or ())]
    added = parse_rows(own, comparing=True)
    for chain in added.values():
        console.notes(unit_advice(chain))
        if tune or any(step.searches for step in chain):
            check_search(chain)
    if added and not any(table.uses_image for each in papers for table in each.tables):
        raise UsageError("that table filters no image, so it can take no row; choose another")
    if tune and not added:
        raise UsageError("--tune is for the rows that -f adds; add one")
    if images and not Path(images).is_dir():
        raise FileError(
            f"{images}: there is no such folder; --images takes the one with the originals"
        )
    picture_outputs.check(None, report)
    outputs = filter(None, (report, figures and os.path.join(figures, "figure"), *(export or ())))
    refuse_clashes(
        [("", path) for path in outputs], files_read_by(itertools.chain(*added.values()))
    )
    originals = sources.find_originals(
        [*([Path(images)] if images else []), sources.cache_folder()]
    )
    for name in (each.original for each in papers if each.original in sources.HASHES):
        if download and name not in originals:
            originals[name] = sources.download(name)
        elif name not in originals:
            console.notes(
                [f"{name} was not found, so a stand-in is used; add --download or --images DIR"]
            )
    request, outcomes = PaperRequest(seed, jobs, added, tune, bool(figures), bool(report)), []
    for each in papers:
        with console.progress(each.name, 1) as bar:
            outcomes.append(reproduce(each, originals.get(each.original), request, bar.reach))
        for name, block in drawings.figures(outcomes[-1]) if figures else ():
            picture_outputs.write_sheet(os.path.join(figures or "", f"{name}.png"), [block])
    if report:
        picture_outputs.write_report(report, f"reproduce: {paper}", _sections(outcomes))
    done = [table for outcome in outcomes for table in outcome.tables]
    console.export(reproduction_report(done, specs), export)
    console.show(reproduction_report(done, specs, sparklines=format == "table"), format)


def _sections(outcomes: list[PaperRun]) -> list[str]:
    """Return the HTML sections of the report: each paper's citation, tables and picture viewer."""
    views = [galleries(each.clean, list(each.rows.values())) for each in outcomes]
    counts = [sum(len(gallery.views) for gallery in each) for each in views]
    sections = []
    for outcome, its_views, count in zip(outcomes, views, counts, strict=True):
        sections.append(html.citation_html(outcome.paper.citation))
        tables = reproduction_report(outcome.tables, specs=True).tables
        for each, table in zip(outcome.tables, tables, strict=True):
            sections += [html.table_html(table), html.responses_html(each.table.responses())]
        if count:
            share = PAGE_PIXELS * count // sum(counts)
            sections.append(html.viewer_html(its_views, most_pixels=share))
    return sections
