"""ungrain add-noise"""

from typing import Annotated

from typer import Option

from ungrain import files
from ungrain.batch.plan import plan
from ungrain.batch.tasks import AddNoise
from ungrain.cli import completion, console
from ungrain.cli import options as shared
from ungrain.cli.running import run_batch
from ungrain.image.depth import NAMED_DEPTHS, parse_peak
from ungrain.specs.spec import parse_noises
from ungrain.specs.unit_hints import unit_advice


def command(
    inputs: shared.Inputs,
    output: shared.Output = None,
    noises: Annotated[
        list[str] | None,
        Option(
            "-n",
            "--noise",
            metavar="SPEC",
            help="A noise; gaussian:sigma=20 by default. Repeat it for a chain.",
            autocompletion=completion.noises,
        ),
    ] = None,
    seed: shared.Seed = 0,
    peak: shared.PeakOption = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    depth: shared.DepthOption = None,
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
    """Corrupt images with a known noise.

    \b
    Examples:
      ungrain add-noise clean.pgm -o noisy.pgm -n gaussian:sigma=25
      ungrain add-noise clean/ -o noisy/ -n contaminated:snr=9 --seed 1
    """
    task = AddNoise(
        chain=parse_noises(noises or "gaussian"),
        seed=seed,
        peak=parse_peak(peak),
        depth=NAMED_DEPTHS[depth] if depth else None,
        options=files.WriteOptions(quality, compression, strip),
        max_pixels=max_pixels,
    )
    work = plan(inputs, output, to=to, recursive=recursive, in_place=in_place)
    console.notes(unit_advice(task.chain))
    run_batch(task, work, jobs, cluster, skip_existing)
