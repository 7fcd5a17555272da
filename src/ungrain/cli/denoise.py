"""ungrain denoise"""

from dataclasses import replace
from typing import Annotated

from typer import Context, Option

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.plan import plan, refuse_clashes
from ungrain.batch.sequence import in_natural_order
from ungrain.batch.tasks import Denoise
from ungrain.cli import console
from ungrain.cli import options as shared
from ungrain.cli.running import pending, run_batch
from ungrain.engine import Settings
from ungrain.errors import FileError, UsageError
from ungrain.image.depth import NAMED_DEPTHS, parse_peak
from ungrain.image.stack import page_index
from ungrain.specs.parameters import HIGHEST_STRENGTH
from ungrain.specs.saved import files_read_by, parse_filters
from ungrain.specs.spec import Chain, require_trained
from ungrain.specs.unit_hints import unit_advice


def command(
    context: Context,
    inputs: shared.Inputs,
    output: shared.Output = None,
    strength: Annotated[
        float | None,
        Option(
            metavar="X",
            callback=shared.within(0, HIGHEST_STRENGTH),
            help="0 changes nothing, 1 is the default, and 2 removes more.",
        ),
    ] = None,
    filters: shared.Filters = None,
    sheet: shared.Sheet = None,
    report: shared.ReportFile = None,
    show: shared.Show = False,
    crop: shared.CropOption = None,
    page: shared.PageNumber = None,
    residual: Annotated[
        str | None,
        Option(metavar="FILE", help="Also write what was removed.", rich_help_panel=shared.SEEING),
    ] = None,
    channels: shared.ChannelsOption = "rgb",
    mask: shared.Mask = None,
    nodata: Annotated[
        float | None,
        Option(
            metavar="VALUE",
            help="The value of a missing sample, if the file does not say.",
            rich_help_panel=shared.PARTLY,
        ),
    ] = None,
    fill_holes: Annotated[
        bool,
        Option(
            "--fill-holes",
            help="Fill missing samples from their surroundings.",
            rich_help_panel=shared.PARTLY,
        ),
    ] = False,
    export: Annotated[
        list[str] | None,
        Option(
            "--export",
            metavar="FILE",
            help=f"Record what was done to each file, as {', '.join(console.EXPORTS)}.",
            callback=shared.check_exports,
            rich_help_panel=shared.BATCH,
        ),
    ] = None,
    sequence: Annotated[
        bool,
        Option(
            "--sequence",
            help="Take the inputs, in natural order, as the frames of one stack.",
            rich_help_panel=shared.BATCH,
        ),
    ] = False,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    border: shared.BorderOption = "mirror",
    along: shared.AlongOption = None,
    peak: shared.PeakOption = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    depth: shared.DepthOption = None,
    dither: Annotated[
        bool,
        Option(
            "--dither",
            help="Dither when rounding, so that gradients show no bands.",
            rich_help_panel=shared.FILE,
        ),
    ] = False,
    to: shared.To = None,
    quality: shared.Quality = None,
    compression: shared.Compression = None,
    strip: shared.Strip = False,
    recursive: shared.Recursive = False,
    in_place: shared.InPlace = False,
    skip_existing: shared.SkipExisting = False,
    cluster: shared.Cluster = None,
    quiet: shared.Quiet = False,
) -> None:
    """Clean images. Without -f, it finds the noise and picks the filter.

    \b
    Examples:
      ungrain denoise photo.jpg -o clean.jpg
      ungrain denoise photo.jpg -o natural.jpg -f auto:grain=0.4
      ungrain denoise frames/ -o cleaned/ --strength 1.5
    """
    chain, chosen_peak = parse_filters(filters or "auto"), parse_peak(peak)
    chain = chain if strength is None else _at_strength(chain, strength)
    require_trained(chain)
    shared.refuse_unseen(bool(sheet or report or show), crop=crop, page=page)
    protected = [*filter(None, [mask]), *files_read_by(chain)]
    work = plan(
        inputs,
        output,
        to=to,
        residual=residual,
        recursive=recursive,
        in_place=in_place,
        protected=protected,
        raw_to_dng=True,
        tell=lambda note: console.notes([note]),
    )
    if export:
        outputs = [path for job in work for path in (job.target, job.residual) if path]
        taken = [
            *protected,
            *(job.source for job in work),
            *outputs,
            *filter(None, (sheet, report)),
        ]
        refuse_clashes([("", path) for path in export], taken)
    if sequence and cluster:
        raise UsageError(
            "--sequence runs on one machine, since its pages need each other; drop --cluster"
        )
    threads = workers.threads_each(1 if sequence else len(work), jobs, cluster)
    task = Denoise(
        chain=chain,
        settings=Settings(border, channels, threads, along, dither=dither).for_chain(chain),
        mask=files.load(mask, max_pixels)[0] if mask else None,
        nodata=nodata,
        fill_holes=fill_holes,
        peak=chosen_peak,
        depth=NAMED_DEPTHS[depth] if depth else None,
        options=files.WriteOptions(quality, compression, strip),
        max_pixels=max_pixels,
    )
    console.notes(unit_advice(chain))
    recorder = None
    if export:
        from ungrain.cli.recording import Recorder

        recorder = Recorder(export, context, bool(task.reach()))
    if not (sheet or report or show):
        run_batch(task, work, jobs, cluster, skip_existing, sequence, recorder=recorder)
        return
    from ungrain.cli.previews import PreviewCollector

    previews, todo = PreviewCollector(sheet, report, show), pending(work, skip_existing)
    if sequence and page:
        frames = in_natural_order(work)
        todo, page = [job for job in todo if job is frames[page_index(page, len(frames))]], None
    shown = previews.plan(work, todo, protected)
    work = [replace(job, shown=job in shown) for job in work]
    try:
        run_batch(
            previews.task(task, crop, page),
            work,
            jobs,
            cluster,
            skip_existing,
            sequence,
            previews.take,
            recorder,
        )
    except FileError:
        # The files that did not fail are still worth seeing.
        previews.finish()
        raise
    previews.finish()


def _at_strength(chain: Chain, strength: float) -> Chain:
    """Return the chain with `strength` set in the last step that has such a parameter."""
    for index, step in reversed(list(enumerate(chain))):
        if "strength" in step.given:
            raise UsageError(f"{step.entry.name} is given a strength twice; keep one")
        if "strength" in step.entry.parameters:
            return (*chain[:index], step.updated(strength=strength), *chain[index + 1 :])
    name = chain[-1].entry.name
    raise UsageError(f"--strength is for auto, not {name}; `ungrain filters {name}` lists its keys")
