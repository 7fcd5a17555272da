"""ungrain compare"""

import shlex
import sys
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.cases import plan_cases
from ungrain.batch.comparing import Comparison
from ungrain.batch.plan import refuse_clashes
from ungrain.cli import completion, console, picture_outputs, stopping
from ungrain.cli import options as shared
from ungrain.cli.running import for_cluster, raise_failures
from ungrain.engine import Settings
from ungrain.errors import MethodError, UsageError
from ungrain.image.depth import parse_peak
from ungrain.report import html, plots
from ungrain.report.comparisons import Layout, Presentation, comparison_report
from ungrain.report.gallery import galleries
from ungrain.specs.rows import parse_rows
from ungrain.specs.saved import files_read_by
from ungrain.specs.spec import parse_noises, swept
from ungrain.specs.unit_hints import unit_advice
from ungrain.study import compare, sweep, tuning
from ungrain.study.crop import Crop
from ungrain.study.means import set_means
from ungrain.study.metrics import DEFAULT_METRICS, METRICS, parse_metrics
from ungrain.study.protocol import Protocol, ScoredChannels

FOR_A_PAPER = "A paper's table"


def command(
    clean: Annotated[
        str, Argument(help="The clean image, or a folder of them.", show_default=False)
    ],
    noisy: Annotated[
        list[str] | None,
        Argument(
            help="Noisy versions of it, a column each.",
            show_default=False,
            callback=shared.refuse_strays,
        ),
    ] = None,
    filters: shared.Rows = None,
    noises: Annotated[
        list[str] | None,
        Option(
            "-n",
            "--noise",
            metavar="SPEC",
            help="A column. Repeat it for more, or list values as in sigma=10/25/50.",
            autocompletion=completion.noises,
        ),
    ] = None,
    results: Annotated[
        list[str] | None,
        Option(
            "--result",
            metavar="[LABEL=]PATH",
            help="A row for another program's output. Repeat a label for that row's next column.",
        ),
    ] = None,
    sets: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="FOLDER",
            help="One more set of clean images. Repeatable.",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = None,
    layout: Annotated[
        Layout,
        Option(
            "--layout",
            metavar="LAYOUT",
            help="each: a table an image. mean: one table of means. images: the images across.",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = "each",
    unclipped: Annotated[
        bool,
        Option(
            "--unclipped",
            help="Add the noise in floats, neither rounded nor clipped.",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = False,
    seeds: Annotated[
        int,
        Option(
            metavar="N",
            callback=shared.within(1, 1000),
            help="Draw the noise N times, and give the mean and the standard deviation.",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = 1,
    score: Annotated[
        ScoredChannels,
        Option(
            metavar="WHICH",
            help="rgb, or only Y as MATLAB gives it (luma).",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = "rgb",
    shave: Annotated[
        int,
        Option(
            metavar="N",
            callback=shared.within(0),
            help="Leave this border out of the scores.",
            rich_help_panel=FOR_A_PAPER,
        ),
    ] = 0,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    tune: Annotated[bool, Option("--tune", help="Tune each filter on each pair first.")] = False,
    metrics: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help=f"Any of {', '.join(METRICS)}. By default {', '.join(DEFAULT_METRICS)}.",
        ),
    ] = None,
    seed: shared.Seed = 0,
    format: shared.FormatOption = "table",
    export: shared.Exports = None,
    sheet: shared.Sheet = None,
    report: shared.ReportFile = None,
    show: shared.Show = False,
    crop: shared.CropOption = None,
    page: shared.PageNumber = None,
    plot: Annotated[
        str | None,
        Option(metavar="FILE", help="Also plot the first metric against the noise's strength."),
    ] = None,
    border: shared.BorderOption = "mirror",
    along: shared.AlongOption = None,
    peak: shared.PeakOption = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    recursive: shared.Recursive = False,
    cluster: shared.Cluster = None,
    quiet: shared.Quiet = False,
) -> None:
    """Score filters against a clean image: filters down, noises across.

    SSIM is that of Wang et al., 2004: an 11×11 Gaussian window of sigma 1.5,
    K1 = 0.01 and K2 = 0.03, averaged over the channels and wherever the window
    fits. It is scikit-image's with gaussian_weights=True and
    use_sample_covariance=False.

    \b
    Examples:
      ungrain compare clean.pgm
      ungrain compare clean.pgm noisy.pgm -f median -f fuels:passes=2
      ungrain compare set12/ -n gaussian:sigma=15/25/50 -f nlm --layout mean
    """
    chains = parse_rows(filters or (), comparing=True)
    for chain in chains.values():
        if tune or any(step.searches for step in chain):
            tuning.check_search(chain)
    only_results = results and not (filters or noises)
    columns = [
        parse_noises(spec)
        for typed in noises or (() if noisy or only_results else compare.DEFAULT_NOISES)
        for spec in swept(typed)
    ]
    names, place, chosen_peak = (
        parse_metrics(DEFAULT_METRICS if metrics is None else metrics),
        Crop.parse(crop) if crop else None,
        parse_peak(peak),
    )
    pictures = bool(sheet or report or show)
    shared.refuse_unseen(pictures, crop=crop, page=page)
    picture_outputs.check(sheet, report)
    if plot:
        plots.check_plot(plot)

    if (unclipped or seeds > 1) and not columns:
        raise UsageError("--unclipped and --seeds are for noise that -n adds; add one")

    locate = for_cluster if cluster else str
    cases = plan_cases(
        [clean, *(sets or ())], noisy or [], results or [], recursive, locate, len(columns)
    )
    if taken := cases[0].labelled & {compare.NOISY, *chains}:
        raise UsageError(f"two rows are labelled '{min(taken)}'; give them names apart")
    read = [
        path
        for case in cases
        for paths in ([case.clean], case.noisy.values(), *case.results.values())
        for path in paths
    ]
    read += files_read_by(step for chain in chains.values() for step in chain)
    outputs = filter(None, (sheet, report, plot, *(export or ())))
    refuse_clashes([("", path) for path in outputs], protected=read)
    cases[0] = replace(cases[0], shown_page=(page or 1) if pictures else None)
    console.notes(unit_advice(step for chain in columns for step in chain))
    console.notes(unit_advice(step for chain in chains.values() for step in chain))
    if noisy and not (filters or results):
        hint = f"--result {shlex.quote(noisy[0])}"
        console.notes([f"cleaning {noisy[0]} with each filter; to score it as it is, use {hint}"])
    settings = Settings(border, jobs=workers.threads_each(len(cases), jobs, cluster), along=along)
    request = compare.Request(
        chains or compare.default_filters(),
        columns,
        names,
        tune,
        seed,
        chosen_peak,
        settings,
        max_pixels,
        protocol := Protocol(unclipped, seeds, score, shave),
    )
    is_usual = protocol == Protocol() and layout == "each" and not sets
    has_one_column = layout == "mean" and len(columns) + len(noisy or ()) <= 1 and not sets
    shown = Presentation(
        layout,
        names if metrics or layout == "each" or has_one_column else ["psnr"],
        None if is_usual else protocol.describe(seed),
    )

    def show_finished_rows() -> None:
        if rows := comparison.rows():
            console.warnings(["stopped early; these are the rows that were finished"])
            console.show(comparison_report(rows, shown), format, export)
            sys.stdout.flush()

    comparison = Comparison(request, cases)
    with stopping.on_stop(show_finished_rows):
        _run(comparison, jobs, cluster)
    rows, outcomes = comparison.rows(), list(comparison.outcomes.values())
    console.notes(dict.fromkeys(note for outcome in outcomes for note in outcome.advice))
    console.warnings(dict.fromkeys(f"{row.image}: {note}" for row in rows for note in row.notes))
    tables, blocks = comparison_report(rows, shown), []
    if (first := outcomes[0].clean) and 0 not in comparison.failures:
        views = galleries(first, [row for row in rows if row.page], place)
        blocks = [view.block(cases[0].name) for view in views]
        if sheet:
            picture_outputs.write_sheet(sheet, blocks)
        if report:
            sections = [html.viewer_html(views), *map(html.table_html, tables.tables)]
            picture_outputs.write_report(report, f"compare: {clean}", sections)
    if show and blocks:
        picture_outputs.show(blocks)
    if rows:
        console.show(tables, format, export)
    if plot and rows:
        _plot(comparison, plot, jobs, cluster)
    _raise_failures(comparison)


def _run(comparison: Comparison, jobs: int | None, cluster: str | None) -> None:
    """Score every part of a comparison, under a progress bar."""
    request = comparison.request
    with console.progress("Scores", len(comparison.parts)) as bar:
        # The engine's progress is a part's only if the part runs it once, in this process.
        searches = request.tune or any(s.searches for c in request.filters.values() for s in c)
        runs = len(request.noises) * request.protocol.seeds + len(comparison.cases[0].noisy)
        if len(comparison.cases) == runs == 1 and not (cluster or searches):
            settings = replace(request.settings, progress=bar.reach)
            comparison.request = replace(request, settings=settings)
        for _ in comparison.run(jobs, cluster):
            bar.advance()
    comparison.request = request


def _plot(comparison: Comparison, path: str, jobs: int | None, cluster: str | None) -> None:
    """Plot the first set's mean of the first metric against the strength of the noise."""
    request, first = comparison.request, comparison.cases[0].set
    rows = [row for row in comparison.rows() if row.set == first]
    if wider := sweep.widened(request.noises):
        cases = [case for case in comparison.cases if case.set == first]
        cases = [replace(case, noisy={}, results={}, shown_page=None) for case in cases]
        _run(more := Comparison(replace(request, noises=wider), cases), jobs, cluster)
        rows += more.rows()
    rows = set_means(rows) if len({row.image for row in rows}) > 1 else rows
    strengths = sweep.strengths(rows, [*request.noises, *wider])
    files.write_bytes(path, plots.comparison_plot(rows, strengths, request.metrics[0], path))


def _raise_failures(comparison: Comparison) -> None:
    """Print each failed method once, and each image that could not be scored; raise if any."""
    failed: dict[str, str] = {}
    for row in comparison.rows():
        if row.error:
            failed.setdefault(row.label, f"{row.image}: {row.error}")
    for message in failed.values():
        console.error(message)
    raise_failures(list(comparison.failures.values()), len(comparison.cases))
    if failed:
        raise MethodError(f"{' and '.join(failed)} failed; the other rows are done")
