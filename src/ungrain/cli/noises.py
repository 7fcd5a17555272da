"""ungrain noises"""

from typing import Annotated

from typer import Argument

from ungrain.cli import completion, console
from ungrain.cli import options as shared
from ungrain.report.catalogue import catalogue_report
from ungrain.specs.registry import NOISES


def command(
    name: Annotated[
        str | None,
        Argument(
            help="One noise to describe.", autocompletion=completion.noises, show_default=False
        ),
    ] = None,
    format: shared.FormatOption = "table",
    export: shared.Exports = None,
    quiet: shared.Quiet = False,
) -> None:
    """List the noises, or describe one with its keys.

    \b
    Example:
      ungrain noises contaminated
    """
    console.show(catalogue_report(NOISES, name), format, export)
