"""ungrain estimate"""

from ungrain import files
from ungrain.batch.inputs import expand
from ungrain.batch.plan import refuse_clashes
from ungrain.cli import console
from ungrain.cli import options as shared
from ungrain.cli.running import raise_failures
from ungrain.engine import Settings
from ungrain.errors import FileError
from ungrain.image.depth import parse_peak
from ungrain.report.estimate_table import estimate_report
from ungrain.study.estimation import estimate, estimate_sensor


def command(
    inputs: shared.Inputs,
    format: shared.FormatOption = "table",
    export: shared.Exports = None,
    peak: shared.PeakOption = None,
    jobs: shared.Jobs = None,
    max_pixels: shared.MaxPixels = files.MAX_PIXELS,
    recursive: shared.Recursive = False,
    quiet: shared.Quiet = False,
) -> None:
    """Find the kind and the strength of the noise, and suggest a command.

    \b
    Example:
      ungrain estimate noisy.png
    """
    chosen_peak, images = parse_peak(peak), expand(inputs, recursive, series=True)
    refuse_clashes([("", path) for path in export or ()], [each.path for each in images])
    estimates, sensors, failures = {}, {}, []
    with console.progress("Images", len(images)) as bar:
        for each in images:
            try:
                with files.open_image(each.path, max_pixels) as image:
                    estimates[each.path] = estimate(
                        image.stack.with_peak(chosen_peak), Settings(jobs=jobs)
                    )
                if image.format.name == "raw":
                    sensors[each.path] = estimate_sensor(each.path, max_pixels)
            except FileError as error:
                failures.append(error)
            bar.advance()
    if estimates:
        options = ["--peak", peak] if peak else []
        console.show(estimate_report(estimates, options, sensors), format, export)
    raise_failures(failures, len(images))
