"""The options that several commands share."""

import math
import os
import re
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, BadParameter, Context, Option

from ungrain import engine, files
from ungrain.cli import completion, console
from ungrain.errors import UsageError
from ungrain.image import depth, stack
from ungrain.report.table import OutputFormat
from ungrain.specs.registry import FILTERS

PARTLY = "Cleaning part of a picture"
BATCH, FILE, ENGINE, SEEING = "Batches", "The output file", "How it runs", "Seeing the result"
STRAY = re.compile(r"\d+([.,x]\d+)?%?|\.\d+|\+|[a-z-]+=[\d.,/]*\w*")
"""Matches a value that a space has cut off from its spec or option, such as `5` or `size=5`."""


def refuse_strays(paths: list[str] | None) -> list[str] | None:
    """Return the inputs, but raise if one is no file and looks like a stray value or filter.

    This runs before any work. Otherwise the other inputs would be cleaned, perhaps in place, by the
    wrong filter.
    """
    for path in paths or ():
        if os.path.exists(path):
            continue
        if STRAY.fullmatch(path) or path.partition(":")[0] in FILTERS.names():
            raise UsageError(f"there is no file '{path}', and no option before it takes it")
    return paths


def within(low: float, high: float = math.inf) -> Callable[[Any], Any]:
    """Return a callback that checks an option's range. Typer's own check would clutter the help."""

    def check(value: float | None) -> float | None:
        if value is not None and not low <= value <= high:
            bounds = f"at least {low}" if high == math.inf else f"from {low} to {high}"
            raise BadParameter(f"it must be {bounds}, not {value:g}.")
        return value

    return check


def _load_plugins(context: Context, paths: list[str] | None) -> list[str] | None:
    # Pressing Tab parses the line too, and must run nothing.
    for path in () if context.resilient_parsing else paths or ():
        from ungrain.specs import plugins

        plugins.load(path)
    return paths


def _declare_commands(context: Context, texts: list[str] | None) -> list[str] | None:
    """Register each `--command NAME=LINE` as a filter, except during shell completion."""
    for text in () if context.resilient_parsing else texts or ():
        from ungrain.filters import command

        command.declare(text)
    return texts


def check_exports(context: Context, paths: list[str] | None) -> list[str] | None:
    """Return the `--export` paths, after checking their extensions and that they are writable."""
    for path in () if context.resilient_parsing else paths or ():
        console.export_format(path)
        files.check_writable(path)
    return paths


Inputs = Annotated[
    list[str],
    Argument(
        help="Files, folders, quoted patterns, or - for standard input.",
        show_default=False,
        callback=refuse_strays,
    ),
]
Output = Annotated[
    str | None,
    Option(
        "-o",
        "--output",
        metavar="PATH",
        help="A file, a folder, a template such as 'out/{stem}.png', or -.",
    ),
]
Filters = Annotated[
    list[str] | None,
    Option(
        "-f",
        "--filter",
        metavar="SPEC",
        help="A filter, such as median:size=5, @saved.json or @model.onnx. Repeat it for a chain.",
        autocompletion=completion.filters,
    ),
]
Rows = Annotated[
    list[str] | None,
    Option(
        "-f",
        "--filter",
        metavar="SPEC",
        help="A row. Repeat it for more, or list values as in size=3/5/7.",
        autocompletion=completion.filters,
    ),
]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        help="Run this file, and use the filters that it declares. Repeatable.",
        callback=_load_plugins,
        rich_help_panel=ENGINE,
    ),
]
Commands = Annotated[
    list[str] | None,
    Option(
        "--command",
        metavar="NAME=LINE",
        help="Make a filter of a program, as in 'im=magick {input} -despeckle {output}'.",
        callback=_declare_commands,
        rich_help_panel=ENGINE,
    ),
]
ChannelsOption = Annotated[
    str,
    Option(
        metavar="WHICH",
        help="rgb; the brightness (luma) or the colour (chroma); a list such as 1,3 or GFP; "
        "or all, with alpha.",
        rich_help_panel=PARTLY,
    ),
]
Mask = Annotated[
    str | None,
    Option(metavar="FILE", help="Change only where this image is white.", rich_help_panel=PARTLY),
]
Seed = Annotated[
    int, Option(metavar="N", callback=within(0), help="The same seed gives the same result.")
]
FormatOption = Annotated[
    OutputFormat,
    Option(
        "--format", metavar="FORMAT", help="Print it as table, csv, json, markdown, latex or html."
    ),
]
Exports = Annotated[
    list[str] | None,
    Option(
        "--export",
        metavar="FILE",
        help=f"Also write the table, as {', '.join(console.EXPORTS)}. Repeatable.",
        callback=check_exports,
    ),
]
Quiet = Annotated[
    bool,
    Option(
        "-q", "--quiet", help="Print no notes, warnings or progress.", callback=console.be_quiet
    ),
]

BorderOption = Annotated[
    engine.Border,
    Option(
        metavar="MODE",
        help="Beyond the edge: mirror, symmetric, nearest, wrap or zero.",
        rich_help_panel=ENGINE,
    ),
]
AlongOption = Annotated[
    stack.Along | None,
    Option(
        help="The axis of neighbours in a hyperstack: time if it has one, else depth.",
        rich_help_panel=ENGINE,
    ),
]
PeakOption = Annotated[
    str | None,
    Option(
        metavar="N|auto",
        help="The value of white, for 12-bit data in a 16-bit file.",
        rich_help_panel=ENGINE,
    ),
]
Jobs = Annotated[
    int | None,
    Option(
        "-j",
        "--jobs",
        metavar="N",
        callback=within(1, 1024),
        help="How many cores to use; all by default.",
        rich_help_panel=ENGINE,
    ),
]
MaxPixels = Annotated[
    int,
    Option(
        metavar="N",
        callback=within(1),
        help="Refuse a picture with more pixels.",
        rich_help_panel=ENGINE,
    ),
]

DepthOption = Annotated[
    depth.DepthName | None,
    Option("--depth", help="Its bits a sample; the input's by default.", rich_help_panel=FILE),
]
To = Annotated[
    str | None,
    Option(
        metavar="FORMAT", help="The format of standard output or of a batch.", rich_help_panel=FILE
    ),
]
Quality = Annotated[
    int | None,
    Option(
        metavar="N",
        callback=within(1, 100),
        help="1 to 100. By default JPEG gets 95, and other formats lose nothing.",
        rich_help_panel=FILE,
    ),
]
Compression = Annotated[
    int | None,
    Option(
        metavar="N",
        callback=within(0, 9),
        help="0 to 9: the deflate level of PNG (1 by default) and TIFF.",
        rich_help_panel=FILE,
    ),
]
Strip = Annotated[bool, Option("--strip", help="Drop the metadata.", rich_help_panel=FILE)]

Recursive = Annotated[
    bool,
    Option(
        "-r", "--recursive", help="Look in subfolders, and keep the tree.", rich_help_panel=BATCH
    ),
]
InPlace = Annotated[
    bool, Option("--in-place", help="Allow a result to replace its input.", rich_help_panel=BATCH)
]
SkipExisting = Annotated[
    bool,
    Option("--skip-existing", help="Leave outputs that exist, to resume.", rich_help_panel=BATCH),
]
Cluster = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.", rich_help_panel=BATCH),
]

Sheet = Annotated[
    str | None,
    Option(
        metavar="FILE.png", help="Also write the pictures side by side.", rich_help_panel=SEEING
    ),
]
ReportFile = Annotated[
    str | None,
    Option(
        "--report",
        metavar="FILE.html",
        help="Also write an HTML report with the pictures.",
        rich_help_panel=SEEING,
    ),
]
Show = Annotated[
    bool, Option("--show", help="Draw the sheet in the terminal.", rich_help_panel=SEEING)
]
CropOption = Annotated[
    str | None,
    Option(
        metavar="X,Y,W,H",
        help="The part to show pixel for pixel; else one with detail and noise.",
        rich_help_panel=SEEING,
    ),
]
PageNumber = Annotated[
    int | None,
    Option(
        "--page",
        metavar="N",
        callback=within(1),
        help="Which page of a stack to show, from 1.",
        rich_help_panel=SEEING,
    ),
]


def refuse_unseen(pictures: bool, **options: object) -> None:
    """Raise if any of these options, such as `crop`, is given when no `pictures` are asked for."""
    for name, value in options.items():
        if value and not pictures:
            raise UsageError(f"--{name} is for --sheet, --report or --show; add one of them")
