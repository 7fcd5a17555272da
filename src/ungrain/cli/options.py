"""The options that several commands share."""

import os
import re
from typing import Annotated

from typer import Argument, Context, Option

from ungrain import engine, files
from ungrain.cli import completion, console
from ungrain.errors import UsageError
from ungrain.image import depth, stack
from ungrain.report.table import OutputFormat
from ungrain.specs.registry import FILTERS

BATCH, FILE, ENGINE, SEEING = "Batches", "The output file", "How it runs", "Seeing the result"
STRAY = re.compile(r"\d+([.,x]\d+)?%?|\.\d+|\+|[a-z-]+=[\d.,/]*\w*")
"""A value that has come adrift from its spec."""


def refuse_strays(paths: list[str] | None) -> list[str] | None:
    """Before any work: the other inputs would be cleaned, perhaps in place, by the wrong filter."""
    for path in paths or ():
        if os.path.exists(path):
            continue
        if STRAY.fullmatch(path) or path.partition(":")[0] in FILTERS.names():
            raise UsageError(f"there is no file '{path}'; a spec is one word after -f or -n")
    return paths


def _load_plugins(context: Context, paths: list[str] | None) -> list[str] | None:
    # Pressing Tab parses the line too, and must run nothing.
    for path in () if context.resilient_parsing else paths or ():
        from ungrain.specs import plugins

        plugins.load(path)
    return paths


def _check_exports(context: Context, paths: list[str] | None) -> list[str] | None:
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
        help="A filter, such as median:size=5 or @saved.json. Repeat it for a chain.",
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
    ),
]
Channels = Annotated[
    engine.Channels,
    Option(help="Filter all of a colour image, or only its brightness or its colour."),
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Format = Annotated[OutputFormat, Option("--format", help="How to print the result.")]
Exports = Annotated[
    list[str] | None,
    Option(
        "--export",
        metavar="FILE",
        help=f"Also write the table, as {', '.join(console.EXPORTS)}. Repeatable.",
        callback=_check_exports,
    ),
]
Quiet = Annotated[
    bool,
    Option(
        "-q", "--quiet", help="Print no notes, warnings or progress.", callback=console.be_quiet
    ),
]

Border = Annotated[
    engine.Border, Option(help="What lies beyond the image's edge.", rich_help_panel=ENGINE)
]
Along = Annotated[
    stack.Along | None,
    Option(
        help="The axis of neighbours in a hyperstack: time if it has one, else depth.",
        rich_help_panel=ENGINE,
    ),
]
Peak = Annotated[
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
        min=1,
        max=1024,
        help="How many cores to use; all by default.",
        rich_help_panel=ENGINE,
    ),
]
MaxPixels = Annotated[
    int, Option(min=1, help="Refuse a picture with more pixels.", rich_help_panel=ENGINE)
]

Depth = Annotated[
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
        min=1,
        max=100,
        help="For JPEG (95 by default) and WebP (lossless by default).",
        rich_help_panel=FILE,
    ),
]
Compression = Annotated[
    int | None,
    Option(
        min=0, max=9, help="The deflate level of PNG (1 by default) and TIFF.", rich_help_panel=FILE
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
        help="Also write a page with the pictures.",
        rich_help_panel=SEEING,
    ),
]
Show = Annotated[
    bool, Option("--show", help="Draw the sheet in the terminal.", rich_help_panel=SEEING)
]
Crop = Annotated[
    str | None,
    Option(
        metavar="X,Y,W,H",
        help="The part to show pixel for pixel; else the most telling one.",
        rich_help_panel=SEEING,
    ),
]
