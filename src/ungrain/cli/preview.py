"""ungrain preview"""

from typing import Annotated

from typer import Argument, Option

from ungrain import files
from ungrain.batch.inputs import expand
from ungrain.batch.plan import refuse_clashes
from ungrain.cli import completion, console, picture_outputs
from ungrain.cli import options as shared
from ungrain.engine import Settings
from ungrain.errors import UsageError
from ungrain.image.depth import parse_peak
from ungrain.image.mask import mask_shares
from ungrain.image.stack import page_index
from ungrain.report import screen
from ungrain.report.changes import ladder
from ungrain.report.table import printable
from ungrain.specs.rows import parse_rows
from ungrain.specs.saved import files_read_by
from ungrain.specs.spec import require_trained
from ungrain.specs.unit_hints import peak_advice, unit_advice
from ungrain.study.crop import Crop, most_informative, upright_size
from ungrain.study.preview import LADDER, filtered_crops

PREVIEW_SIDE = 256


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
            help=f"A picture. Repeat it, or list values. By default {' and '.join(LADDER)}.",
            autocompletion=completion.filters,
        ),
    ] = None,
    crop: shared.CropOption = None,
    page_number: shared.PageNumber = None,
    output: Annotated[
        str | None,
        Option("-o", "--output", metavar="FILE", help="Write the pictures to a file instead."),
    ] = None,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    channels: shared.ChannelsOption = "rgb",
    mask: shared.Mask = None,
    border: shared.BorderOption = "mirror",
    along: shared.AlongOption = None,
    peak: shared.PeakOption = None,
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
    chains, chosen_peak = parse_rows(filters or LADDER), parse_peak(peak)
    steps = tuple(step for chain in chains.values() for step in chain)
    require_trained(steps)
    place = Crop.parse(crop, PREVIEW_SIDE) if crop else None
    path, *others = (each.path for each in expand([input], series=True))
    if others:
        raise UsageError(f"preview takes one image, such as {path}, and {input} has several")
    if output:
        picture_outputs.check(output, None)
        refuse_clashes(
            [("", output)], protected=[path, *filter(None, [mask]), *files_read_by(steps)]
        )
    terminal = None if output else screen.find()
    side = terminal.room_for(["input", *chains], PREVIEW_SIDE) if terminal else PREVIEW_SIDE

    results = []
    with (
        console.progress("Filters", len(chains)) as bar,
        files.open_undeveloped_if_possible(path, max_pixels) as image,
    ):
        stack = image.stack.with_peak(chosen_peak)
        index = page_index(page_number, len(stack))
        page, settings = stack[index], Settings(border, channels, jobs, along)
        shares = mask_shares(files.load(mask, max_pixels)[0], page, image.name) if mask else None
        console.notes([*unit_advice(steps), *peak_advice(image.name, page, steps, chosen_peak)])
        place = place.within(*upright_size(page)) if place else most_informative(page, side)
        for result in filtered_crops(stack, index, chains, place, settings, shares):
            results.append(result)
            bar.advance()
        title = image.name + f", page {index + 1} of {len(stack)}" * (len(stack) > 1)
        block = ladder(title, page, place, results)

    plans = [plan for result in results for plan in result.plans]
    console.notes([plan.finding for plan in plans if plan.finding][:1], f"{image.name}: found ")
    console.warnings(dict.fromkeys(doubt for plan in plans for doubt in plan.doubts))
    console.warnings(dict.fromkeys(line for result in results for line in result.warnings))
    if terminal:
        terminal.draw([block])
        return
    if output:
        picture_outputs.write_sheet(output, [block])
    else:
        console.warnings(["there is no terminal to draw on; add -o look.png"])
    if not (output and files.is_stream(output)):
        print(*map(printable, [block.legend, *chains]), sep="\n")
