"""ungrain compare"""

import functools
import shlex
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from typer import Argument, Option

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.cases import plan_cases
from ungrain.batch.plan import refuse_clashes
from ungrain.cli import completion, console, picture_outputs
from ungrain.cli import options as shared
from ungrain.cli.running import for_cluster, raise_failures
from ungrain.engine import Settings
from ungrain.image.depth import parse_peak
from ungrain.report import html, plots
from ungrain.report.comparisons import comparison_report
from ungrain.report.gallery import galleries
from ungrain.specs.saved import parse_rows
from ungrain.specs.spec import parse_noises, swept
from ungrain.specs.unit_hints import unit_advice
from ungrain.study import compare, sweep, tuning
from ungrain.study.crop import Crop
from ungrain.study.metrics import DEFAULT_METRICS, METRICS, parse_metrics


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
        Option("--result", metavar="FILE", help="A row for another program's output."),
    ] = None,
    plugins: shared.Plugins = None,
    tune: Annotated[bool, Option("--tune", help="Tune each filter on each pair first.")] = False,
    metrics: Annotated[
        str, Option(metavar="LIST", help=f"Any of {', '.join(METRICS)}.")
    ] = ",".join(DEFAULT_METRICS),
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
      ungrain compare set12/ -n gaussian:sigma=15/25/50 -f nlm --export t.tex
    """
    chains = parse_rows(filters or (), searchable=True)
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
        parse_metrics(metrics),
        Crop.parse(crop) if crop else None,
        parse_peak(peak),
    )
    pictures = bool(sheet or report or show)
    shared.refuse_unseen(pictures, crop=crop, page=page)
    picture_outputs.check(sheet, report)
    if plot:
        plots.check_plot(plot)

    cases = plan_cases(
        clean, noisy or [], results or [], recursive, for_cluster if cluster else str
    )
    read = [
        path
        for case in cases
        for path in (case.clean, *case.noisy.values(), *case.results.values())
    ]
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
    )

    outcomes = _run(request, cases, jobs, cluster)
    rows = compare.with_means(outcomes)
    console.notes(note for outcome in outcomes for note in outcome.notes)
    console.warnings(dict.fromkeys(f"{row.image}: {note}" for row in rows for note in row.notes))
    tables, blocks = comparison_report(rows, names), []
    if first := outcomes[0].clean:
        views = galleries(first, outcomes[0].rows, place)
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
        if wider := sweep.widened(columns):
            plain = [replace(case, noisy={}, results={}, shown_page=None) for case in cases]
            rows = [
                *rows,
                *compare.with_means(_run(replace(request, noises=wider), plain, jobs, cluster)),
            ]
        rows = [row for row in rows if row.image == rows[-1].image]
        files.write_bytes(
            plot,
            plots.comparison_plot(rows, sweep.strengths(rows, [*columns, *wider]), names[0], plot),
        )
    raise_failures([outcome.error for outcome in outcomes if outcome.error], len(cases))


def _run(
    request: compare.Request, cases: Sequence[compare.Case], jobs: int | None, cluster: str | None
) -> list[compare.Comparison]:
    if len(cases) == 1 and not cluster:
        cells = (len(request.filters) + 1) * (len(request.noises) + len(cases[0].noisy))
        with console.progress("Filters", cells) as bar:
            # Tuning runs the engine many times for one cell.
            if not (request.tune or any(s.searches for c in request.filters.values() for s in c)):
                request = replace(request, settings=replace(request.settings, progress=bar.reach))
            return [compare.compare(request, cases[0], bar.advance)]
    outcomes = []
    with console.progress("Images", len(cases)) as bar:
        for outcome in workers.run(
            functools.partial(compare.compare, request), cases, jobs, cluster
        ):
            outcomes.append(outcome)
            bar.advance()
    return outcomes
