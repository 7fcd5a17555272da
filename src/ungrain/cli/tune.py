"""ungrain tune"""

import os
from typing import Annotated, Literal

from typer import Argument, Option

from ungrain import files
from ungrain.batch.plan import plan, refuse_clashes
from ungrain.batch.tasks import Denoise
from ungrain.batch.tuning_inputs import StackReader, pairs
from ungrain.cli import console
from ungrain.cli import options as shared
from ungrain.cli.running import run_batch
from ungrain.engine import Settings, filtered
from ungrain.engine.planes import Progress
from ungrain.errors import UsageError
from ungrain.image.depth import parse_peak
from ungrain.image.stack import Stack
from ungrain.report import plots
from ungrain.report.tune_tables import tuning_report
from ungrain.specs import saved
from ungrain.specs.unit_hints import peak_advice, unit_advice
from ungrain.study import tuning
from ungrain.study.metrics import DEFAULT_METRICS, ERRORS
from ungrain.study.trial import Trial
from ungrain.study.tuning import fine_tuning


def command(
    noisy: Annotated[
        str, Argument(help="The noisy image, or a folder with --reference.", show_default=False)
    ],
    filters: shared.Filters = None,
    reference: Annotated[
        str | None,
        Option(metavar="CLEAN", help="The clean image or folder. Without it, tuning is blind."),
    ] = None,
    metric: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(ERRORS)}.")] = "mse",
    save: Annotated[
        str | None, Option(metavar="FILE", help="Store the best filter, for -f @FILE.")
    ] = None,
    output: Annotated[
        str | None, Option("-o", "--output", metavar="FILE", help="Write the best filter's result.")
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Plot the error against each searched parameter.")
    ] = None,
    sequence: Annotated[
        bool, Option("--sequence", help="For fine-tuned: take a folder as the frames of one stack.")
    ] = False,
    seed: shared.Seed = 0,
    format: Annotated[
        Literal["table", "csv", "json", "markdown", "latex", "html", "spec"],
        Option(
            "--format",
            metavar="FORMAT",
            help="Print it as table, csv, json, markdown, latex, html, or the bare spec.",
        ),
    ] = "table",
    export: shared.Exports = None,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    border: shared.BorderOption = "mirror",
    along: shared.AlongOption = None,
    peak: shared.PeakOption = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    recursive: shared.Recursive = False,
    in_place: shared.InPlace = False,
    quiet: shared.Quiet = False,
) -> None:
    """Find a filter's best parameters, or train it. Without -f, rank the filters.

    It searches what the spec leaves out. k=0.001..0.1 and size=3/5/7 set a search by hand.

    \b
    Examples:
      ungrain tune noisy.pgm -f nlm -o cleaned.pgm
      ungrain tune noisy.pgm -f rational --reference clean.pgm --save best.json
      ungrain tune timelapse.tif -f fine-tuned --save scope.npz
    """
    chain = saved.parse_filters(filters, searchable=True) if filters else None
    metric, chosen_peak = tuning.check_metric(metric, blind=not reference), parse_peak(peak)
    settings = Settings(border, jobs=jobs, along=along)
    learns = fine_tuning.is_asked_for(chain)
    if sequence and (reference or not learns):
        raise UsageError("--sequence is for -f fine-tuned without --reference; leave it out")
    if learns and (plot or metric not in ("mse", "psnr")):
        raise UsageError("fine-tuned learns by mse and searches nothing; drop --plot and --metric")
    if learns and save and files.is_stream(save):
        raise UsageError("a model is used by its file's name, so give --save a file")
    if chain and not learns:
        tuning.check_search(chain, blind=not reference)
    if chain and save:
        saved.check_savable(chain)
    if plot:
        plots.check_plot(plot)
    is_folder = os.path.isdir(noisy) and not files.format_of_folder(noisy, series=True)
    if is_folder and not (sequence or (reference and os.path.isdir(reference))):
        advice = "give one image, or a folder of clean ones as --reference"
        raise UsageError(f"{noisy} is a folder; {fine_tuning.NEEDS_TEACHER if learns else advice}")
    protected = [reference] if reference else []
    work = (
        plan([noisy], output, recursive=recursive, in_place=in_place, protected=protected)
        if output
        else []
    )
    extras = [("", path) for path in (save, plot, *(export or ())) if path]
    # --save may update the saved filter that the search starts from. Nothing else may replace it.
    others = (plot, *(export or ()), *(job.target for job in work))
    refuse_clashes([("", path) for path in others if path], saved.files_read_by(chain or ()))
    refuse_clashes(extras, protected=[noisy, *protected, *(job.target for job in work)])

    reader = StackReader(chosen_peak, max_pixels)

    def load(path: str) -> Stack:
        with reader:
            return reader.read(path).loaded()

    def search(progress: Progress) -> tuning.Tuning:
        if reference:
            names = pairs(noisy, reference, recursive)
            trials = [Trial(load(b), load(a), settings, (b, a)) for a, b in names]
            stack, objective = trials[0].noisy, tuning.reference_objective(trials, metric)
        else:
            stack = load(noisy)
            objective = tuning.blind_objective(stack, settings, seed, quick=not chain)
        console.notes(unit_advice(chain or ()))
        console.notes(peak_advice(noisy, stack[0], chain or (), chosen_peak, searched=True))
        if not chain:
            return tuning.rank(objective, DEFAULT_METRICS, progress)
        return tuning.tune(
            chain, objective, DEFAULT_METRICS, seed=seed, curves=bool(plot), progress=progress
        )

    with reader, console.progress("Training" if learns else "Tuning", 1) as bar:
        if chain and learns:
            shots = reader.shots(noisy, reference, sequence, recursive)
            result = fine_tuning.fine_tune(chain, shots, settings, seed, bar.reach)
        else:
            result = search(bar.reach)

    console.notes(result.notes, "note: ")
    if save:
        files.write_bytes(save, saved.dumps(result.candidates[0].chain))
    if learns and save:
        result = result.saved_as(save)
    elif learns:
        console.notes(["the model was not kept; add --save FILE to use it again"], "note: ")
    best = result.candidates[0].chain
    console.export(tuning_report(result), export)
    if plot:
        files.write_bytes(plot, plots.tuning_plot(result, plot))
    if work and files.is_stream(noisy):
        stack, kind = reader.piped[noisy]
        kind = files.FORMATS[work[0].format] if work[0].format else kind
        console.warnings(
            files.save(
                work[0].target, filtered(stack, best, settings)[0], kind, files.WriteOptions()
            )
        )
    elif work:
        task = Denoise(chain=best, settings=settings, peak=chosen_peak, max_pixels=max_pixels)
        run_batch(task, work, 1, None, skip_existing=False)
    if output in (files.STANDARD, "/dev/stdout"):
        console.notes([result.spec], "best: ")
    elif format == "spec":
        print(result.spec)
    else:
        console.show(tuning_report(result), format)
