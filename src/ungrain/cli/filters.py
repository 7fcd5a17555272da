"""ungrain filters"""

from typing import Annotated

from typer import Argument

from ungrain.cli import completion, console
from ungrain.cli import options as shared
from ungrain.report.catalogue import catalogue_report
from ungrain.specs.registry import FILTERS


def command(
    name: Annotated[
        str | None,
        Argument(
            help="One filter to describe.", autocompletion=completion.filters, show_default=False
        ),
    ] = None,
    format: shared.FormatOption = "table",
    export: shared.Exports = None,
    plugins: shared.Plugins = None,
    commands: shared.Commands = None,
    quiet: shared.Quiet = False,
) -> None:
    """List the filters by family, or describe one with its keys.

    \b
    Example:
      ungrain filters rational
    """
    console.show(catalogue_report(FILTERS, name), format, export)
