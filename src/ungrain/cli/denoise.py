"""ungrain denoise"""

from dataclasses import replace
from typing import Annotated

from typer import Option

from ungrain import files
from ungrain.batch import workers
from ungrain.batch.plan import plan
from ungrain.batch.tasks import Denoise
from ungrain.cli import console
from ungrain.cli import options as shared
from ungrain.cli.running import pending, run_batch
from ungrain.engine import Settings
from ungrain.errors import FileError, UsageError
from ungrain.image.depth import NAMED_DEPTHS, parse_peak
from ungrain.specs.saved import parse_filters
from ungrain.specs.spec import require_trained
from ungrain.specs.unit_hints import unit_advice


def command(
    inputs: shared.Inputs,
    output: shared.Output = None,
    filters: shared.Filters = None,
    plugins: shared.Plugins = None,
    channels: shared.Channels = "rgb",
    mask: Annotated[
        str | None, Option(metavar="FILE", help="Change only where this image is white.")
    ] = None,
    residual: Annotated[
        str | None, Option(metavar="FILE", help="Also write what was removed.")
    ] = None,
    sequence: Annotated[
        bool,
        Option("--sequence", help="Take the inputs, in natural order, as the pages of one stack."),
    ] = False,
    sheet: shared.Sheet = None,
    report: shared.ReportFile = None,
    show: shared.Show = False,
    crop: shared.Crop = None,
    border: shared.Border = "mirror",
    along: shared.Along = None,
    peak: shared.Peak = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    depth: shared.Depth = None,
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

    -f auto:strength=N removes more as N rises, from 0 (the input) to 3
    and beyond. The default is 1; `ungrain preview` shows several side by side.

    \b
    Examples:
      ungrain denoise photo.png -o clean.png
      ungrain denoise photo.png -o clean.png -f auto:strength=2 --show
      ungrain denoise 'frames/*.tif' -o cleaned/ -f median:size=5
    """
    chain, chosen_peak = parse_filters(filters or "auto"), parse_peak(peak)
    require_trained(chain)
    if crop and not (sheet or report or show):
        raise UsageError("--crop is for --sheet, --report or --show; add one of them")
    protected = [mask] if mask else []
    work = plan(
        inputs,
        output,
        to=to,
        residual=residual,
        recursive=recursive,
        in_place=in_place,
        protected=protected,
    )
    if sequence and cluster:
        raise UsageError(
            "--sequence runs on one machine, since its pages need each other; drop --cluster"
        )
    threads = workers.threads_each(1 if sequence else len(work), jobs, cluster)
    task = Denoise(
        chain=chain,
        settings=Settings(border, channels, threads, along),
        mask=files.load(mask, max_pixels)[0] if mask else None,
        peak=chosen_peak,
        depth=NAMED_DEPTHS[depth] if depth else None,
        options=files.WriteOptions(quality, compression, strip),
        max_pixels=max_pixels,
    )
    console.notes(unit_advice(chain))
    if not (sheet or report or show):
        run_batch(task, work, jobs, cluster, skip_existing, sequence)
        return
    from ungrain.cli.previews import Watcher

    watcher = Watcher(sheet, report, show)
    shown = watcher.plan(work, pending(work, skip_existing), protected)
    work = [replace(job, shown=job in shown) for job in work]
    try:
        run_batch(
            watcher.task(task, crop), work, jobs, cluster, skip_existing, sequence, watcher.take
        )
    except FileError:
        # The files that did not fail are still worth seeing.
        watcher.finish()
        raise
    watcher.finish()
