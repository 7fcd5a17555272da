"""The Python functions. Arrays come back with the shape and the type that they came with."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import get_args

from numpy.typing import ArrayLike

from ungrain import files
from ungrain.engine import Border, Settings, filtered
from ungrain.errors import FileError, UngrainWarning, UsageError
from ungrain.image import arrays
from ungrain.image.arrays import Image
from ungrain.image.depth import Peak, parse_peak
from ungrain.image.raster import Array
from ungrain.image.stack import Along, Stack
from ungrain.noise.add import corrupted, seed_for
from ungrain.specs import saved
from ungrain.specs.saved import parse_filters
from ungrain.specs.spec import parse_noises, require_trained
from ungrain.study import estimation, tuning
from ungrain.study.metrics import ERRORS, Scores, parse_metrics
from ungrain.study.trial import Trial
from ungrain.study.tuning import fine_tuning

Spec = str | Sequence[str] | tuning.Tuning
Path = str | os.PathLike[str]


def denoise(
    array: ArrayLike,
    spec: Spec = "auto",
    *,
    border: Border = "mirror",
    peak: Peak = None,
    channels: str = "rgb",
    jobs: int | None = None,
    along: Along | None = None,
) -> Array:
    """Clean an image, blind or with a named filter.

    Parameters
    ----------
    array
        Rows × columns, with up to four channels after them and any pages before them.
    spec
        A filter as on the command line, a list of them for a chain, or what `tune` returned.
    border
        What lies beyond the edges: "mirror", "symmetric", "nearest", "wrap" or "zero".
    peak
        The value of white, or "auto". By default the type's greatest, and 1 for floats.
    channels
        "luma" or "chroma" to filter only the brightness or only the colour of an RGB image; or a
        list as for `--channels`, such as "1,3" or "all".
    jobs
        How many threads to use; all by default. It changes no sample.
    along
        "t" or "z": the axis of `neighbours` where the pages have several.

    Returns
    -------
    A new array of the same shape and type.

    Examples
    --------
    >>> speck = np.pad([[255]], 1).astype(np.uint8)
    >>> int(ungrain.denoise(speck, "median", border="nearest").max())
    0
    """
    chain = parse_filters(spec.spec if isinstance(spec, tuning.Tuning) else spec)
    require_trained(chain)
    settings = _settings(border, channels, jobs, along).for_chain(chain)
    pages, (pipeline, *_) = filtered(_stack(array, peak), chain, settings)
    result = arrays.like(array, pages)
    _warn(pipeline.warnings)
    _warn(doubt for decision in pipeline.decisions for doubt in decision.plan.doubts)
    _warn(dict.fromkeys(doubt for report in pipeline.reports.values() for doubt in report.doubts))
    return result


def add_noise(
    array: ArrayLike, spec: str | Sequence[str], seed: int = 0, *, peak: Peak = None
) -> Array:
    """Add synthetic noise to an image, as `ungrain add-noise` does to one file.

    Parameters
    ----------
    array, peak
        As for `denoise`.
    spec
        A noise as on the command line, or a list of them to apply in turn.
    seed
        The same seed gives the same noise.

    Returns
    -------
    A new array of the same shape and type, rounded and clipped unless it holds floats.

    Examples
    --------
    >>> grey = np.full((200, 200), 128, np.uint8)
    >>> round(ungrain.add_noise(grey, "gaussian:sigma=10").std())
    10
    """
    return arrays.like(array, corrupted(_stack(array, peak), parse_noises(spec), seed_for(seed)))


def measure(
    clean: ArrayLike, image: ArrayLike, metrics: str | Sequence[str] = ERRORS, *, peak: Peak = None
) -> Scores:
    """Score an image against its clean original.

    Parameters
    ----------
    clean, image
        Two images of one size. Errors are in the units of `clean`.
    metrics
        Any of "mse", "mae", "rmse", "psnr", "wcae" and "ssim".
    peak
        As for `denoise`.

    Returns
    -------
    A dict of each metric by its name; None where these images cannot give it.

    Examples
    --------
    >>> black = np.zeros((4, 4), np.uint8)
    >>> ungrain.measure(black, black + 16, "mse,mae")
    {'mse': 256.0, 'mae': 16.0}
    """
    trial = Trial(_stack(clean, peak), _stack(image, peak), Settings())
    measured = trial.reference.measure(trial.noisy, parse_metrics(metrics, ERRORS))
    _warn(measured.notes)
    return measured.scores


def tune(
    noisy: ArrayLike,
    spec: str | Sequence[str] | None = None,
    reference: ArrayLike | None = None,
    *,
    metric: str = "mse",
    seed: int = 0,
    border: Border = "mirror",
    peak: Peak = None,
    jobs: int | None = None,
    along: Along | None = None,
    save: Path | None = None,
) -> tuning.Tuning:
    """Find the best values for the parameters that a spec leaves out, or train a filter.

    Parameters
    ----------
    noisy, border, peak, jobs, along
        As for `denoise`.
    spec
        The filter. `k=0.001..0.1` or `size=3/5` sets a search by hand. None ranks every filter.
    reference
        The clean image. Without it the error is estimated from `noisy` alone.
    metric
        What to optimise; only "mse" without a reference.
    seed
        For the random probes of blind tuning, and for training.
    save
        A file to store the best filter in, for the spec `@FILE`.

    Returns
    -------
    A record with the best `spec`, its `scores`, the other `candidates`, and `notes`.

    Examples
    --------
    >>> grey = np.full((32, 32), 128, np.uint8)
    >>> ungrain.tune(ungrain.add_noise(grey, "gaussian"), "box:size=3/7,passes=1", grey).spec
    'box:size=7,passes=1'
    """
    chain = None if spec is None else parse_filters(spec, searchable=True)
    metric = tuning.check_metric(metric, blind=reference is None)
    stack, settings = _stack(noisy, peak), _settings(border, "rgb", jobs, along)
    clean = None if reference is None else _stack(reference, peak)
    if chain and fine_tuning.is_asked_for(chain):
        result = fine_tuning.fine_tune(chain, [fine_tuning.Shots(stack, clean)], settings, seed)
    else:
        objective = (
            tuning.blind_objective(stack, settings, seed, quick=not chain)
            if clean is None
            else tuning.reference_objective([Trial(clean, stack, settings)], metric)
        )
        result = (
            tuning.tune(chain, objective, ERRORS, seed=seed)
            if chain
            else tuning.rank(objective, ERRORS)
        )
    if save is not None:
        files.write_bytes(os.fspath(save), saved.dumps(result.candidates[0].chain))
    return result


def estimate(array: ArrayLike, *, peak: Peak = None) -> estimation.Estimate:
    """Name the noise in an image, and measure it.

    Parameters
    ----------
    array, peak
        As for `denoise`. In a stack, the middle page is measured.

    Returns
    -------
    A record with the `kind`, the `sigma` in grey levels, the `filter` that `auto` would run, and
    the other keys of `ungrain estimate --format json`.

    Examples
    --------
    >>> found = ungrain.estimate(ungrain.add_noise(np.full((200, 200), 0.5), "gaussian:sigma=10"))
    >>> found.kind, round(found.sigma)
    ('gaussian', 10)
    """
    return estimation.estimate(_stack(array, peak), Settings())


def read(path: Path, *, page: int | None = None, max_pixels: int = files.MAX_PIXELS) -> Image:
    """Read an image file. The format is recognised from the contents, not from the name.

    Parameters
    ----------
    path
        The file.
    page
        One page of several, counted from 0. By default they all come, along a first axis.
    max_pixels
        A picture with more is refused before it is decoded.

    Returns
    -------
    The samples as they are stored, in an array that carries the metadata on to `write`.

    Examples
    --------
    >>> ungrain.write("deep.png", np.full((2, 3), 1000, np.uint16))
    >>> ungrain.read("deep.png").tolist()
    [[1000, 1000, 1000], [1000, 1000, 1000]]
    """
    with files.open_image(os.fspath(path), max_pixels) as image:
        stack = image.stack
        if page is not None and not -len(stack) <= page < len(stack):
            raise UsageError(f"{image.name} has {len(stack)} pages, counted from 0")
        stack = stack.with_pages(list(stack)) if page is None else Stack([stack[page]])
        if len({(each.raster.shape, each.depth) for each in stack}) > 1:
            raise FileError(
                f"{image.name}: its pages differ in size or depth; read them with page=N"
            )
        return arrays.to_image(stack)


def write(
    path: Path,
    image: ArrayLike,
    *,
    quality: int | None = None,
    compression: int | None = None,
    strip: bool = False,
) -> None:
    """Write an image file, whole or not at all. Anything lost gives an `UngrainWarning`.

    Parameters
    ----------
    path
        The file, whose extension names the format.
    image
        The samples, laid out as the `array` of `denoise`.
    quality, compression, strip
        As the options of `ungrain denoise` with those names.

    Returns
    -------
    Nothing.

    Examples
    --------
    >>> ungrain.write("dot.pgm", np.array([[65]], np.uint8))
    >>> pathlib.Path("dot.pgm").read_text().split()
    ['P5', '1', '1', '255', 'A']
    """
    name = os.fspath(path)
    format = files.format_named(os.path.splitext(name)[1])
    options = files.WriteOptions(quality, compression, strip)
    _warn(files.save(name, arrays.to_stack(image), format, options))


def _stack(array: ArrayLike, peak: Peak) -> Stack:
    return arrays.to_stack(array, parse_peak(peak))


def _settings(border: Border, channels: str, jobs: int | None, along: Along | None) -> Settings:
    """Check the options of the Python functions, and return them as the engine's settings."""
    choices = (
        ("border", border, Border),
        ("along", along or "t", Along),
    )
    for name, value, kind in choices:
        if value not in get_args(kind):
            raise UsageError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}")
    if jobs is not None and jobs < 1:
        raise UsageError(f"jobs must be at least 1, not {jobs}")
    return Settings(border, str(channels), jobs, along)


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, UngrainWarning, stacklevel=3)
