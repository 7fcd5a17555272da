"""ungrain preview"""

from typing import Annotated

from typer import Argument, Option

from ungrain import files
from ungrain.batch.inputs import expand
from ungrain.batch.plan import refuse_clashes
from ungrain.cli import completion, console, seeing
from ungrain.cli import options as shared
from ungrain.engine import Settings
from ungrain.errors import UsageError
from ungrain.image.depth import parse_peak
from ungrain.report import screen
from ungrain.report.changes import ladder
from ungrain.report.table import printable
from ungrain.specs.saved import parse_rows
from ungrain.specs.spec import require_trained
from ungrain.specs.unit_hints import peak_advice, unit_advice
from ungrain.study.crop import Crop, most_telling, upright_size
from ungrain.study.preview import LADDER, glimpses

SIDE = 256


def command(
    input: Annotated[
        str, Argument(help="The noisy image, or - for standard input.", show_default=False)
    ],
    filters: Annotated[
        list[str] | None,
        Option(
            "-f",
            "--filter",
            metavar="SPEC",
            help=f"A picture. Repeat it, or list values as a/b/c. By default {LADDER}.",
            autocompletion=completion.filters,
        ),
    ] = None,
    crop: shared.Crop = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Write the pictures to a file instead."),
    ] = None,
    plugins: shared.Plugins = None,
    channels: shared.Channels = "rgb",
    border: shared.Border = "mirror",
    along: shared.Along = None,
    peak: shared.Peak = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    quiet: shared.Quiet = False,
) -> None:
    """See one crop at full size through several strengths or filters, in the terminal.

    Each has the pixels that denoise would give it, and is labelled with the spec for -f.

    \b
    Examples:
      ungrain preview photo.jpg
      ungrain preview photo.jpg -f nlm -f median:size=3/5 -o look.png
    """
    chains, chosen_peak = parse_rows(filters or [LADDER]), parse_peak(peak)
    steps = tuple(step for chain in chains.values() for step in chain)
    require_trained(steps)
    place = Crop.parse(crop, SIDE) if crop else None
    path, *others = (each.path for each in expand([input]))
    if others:
        raise UsageError(f"preview takes one image, such as {path}, and {input} has several")
    if output:
        seeing.check(output, None)
        refuse_clashes([("", output)], protected=[path])
    terminal = None if output else screen.find()
    side = terminal.across(len(chains) + 1, SIDE)[1] if terminal else SIDE

    results = []
    with (
        console.progress("Filters", len(chains)) as bar,
        files.open_image(path, max_pixels) as image,
    ):
        stack = image.stack.with_peak(chosen_peak)
        page = stack[0]
        console.notes([*unit_advice(steps), *peak_advice(image.name, page, steps, chosen_peak)])
        place = place.within(*upright_size(page)) if place else most_telling(page, side)
        for crop_only in glimpses(stack, chains, place, Settings(border, channels, jobs, along)):
            results.append(crop_only)
            bar.advance()
        title = image.name + f", page 1 of {len(stack)}" * (len(stack) > 1)
        block = ladder(title, page, place, results)

    plans = [plan for crop_only in results for plan in crop_only.plans]
    console.notes([plan.finding for plan in plans if plan.finding][:1], f"{image.name}: ")
    console.warnings(dict.fromkeys(doubt for plan in plans for doubt in plan.doubts))
    if terminal:
        terminal.draw([block])
        return
    if output:
        seeing.write_sheet(output, [block])
    else:
        console.warnings(["there is no terminal to draw on; add -o look.png"])
    if not (output and files.is_stream(output)):
        print(*map(printable, [block.legend, *chains]), sep="\n")
