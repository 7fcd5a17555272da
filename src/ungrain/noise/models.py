"""The noises: each takes grey levels on the 0–255 scale and returns them corrupted."""

import io
import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from ungrain.errors import UsageError
from ungrain.image.depth import LEVELS
from ungrain.image.raster import Array
from ungrain.noise import photographic
from ungrain.specs.declarations import Param
from ungrain.specs.registry import noise_model

LONGEST_JPEG_SIDE = 65500
Sigma = Annotated[float, Param("The standard deviation, in grey levels.", (0, 1e5), levels=True)]
Ratio = Annotated[float, Param("The standard deviation of n.", (0, 1e3))]
Amount = Annotated[float, Param("The chance that a sample is hit.", (0, 1))]


class Band(NamedTuple):
    """The position of the band of rows being drawn, for a noise whose pattern spans the page.

    A noise receives it by having a parameter named `band`.
    """

    top: int
    """The band's first row in the page."""
    rng: Generator
    """A generator that gives the same numbers for every band of a page."""


def _unit_uniform(x: Array, rng: Generator) -> Array:
    """Draw uniform noise of mean 0 and variance 1, shaped like `x`."""
    return rng.uniform(-math.sqrt(3), math.sqrt(3), x.shape)


@noise_model(strength="sigma")
def gaussian(x: Array, rng: Generator, sigma: Sigma = 20.0) -> Array:
    """Additive Gaussian noise."""
    return x + sigma * rng.standard_normal(x.shape)


@noise_model(strength="sigma")
def laplacian(x: Array, rng: Generator, sigma: Sigma = 20.0) -> Array:
    """Additive noise with exponential tails."""
    return x + sigma * rng.laplace(0, math.sqrt(0.5), x.shape)


@noise_model(strength="sigma")
def uniform(x: Array, rng: Generator, sigma: Sigma = 20.0) -> Array:
    """Additive noise, equally likely anywhere within ±√3·sigma."""
    return x + sigma * _unit_uniform(x, rng)


@noise_model(strength="sigma")
def contaminated(
    x: Array,
    rng: Generator,
    lambda_: Annotated[
        float, Param("The share of outliers; 1 is plain Gaussian.", (1e-6, 1))
    ] = 0.2,
    sigma: Sigma = 10.0,
) -> Array:
    """Gaussian noise in which a share lambda of samples is 1/lambda times as strong."""
    spread = np.where(rng.random(x.shape) < lambda_, sigma / lambda_, sigma)
    return x + spread * rng.standard_normal(x.shape)


@noise_model(strength="sigma")
def multiplicative(x: Array, rng: Generator, sigma: Ratio = 0.2) -> Array:
    """x·(1 + n), with n uniform."""
    return x * (1 + sigma * _unit_uniform(x, rng))


@noise_model(strength="sigma")
def speckle(x: Array, rng: Generator, sigma: Ratio = 0.2) -> Array:
    """x·(1 + n), with n Gaussian."""
    return x * (1 + sigma * rng.standard_normal(x.shape))


@noise_model(strength="peak")
def poisson(
    x: Array,
    rng: Generator,
    peak: Annotated[float, Param("The photons at white; fewer is noisier.", (1e-3, 1e12))] = 30.0,
) -> Array:
    """Shot noise: each sample is a count of photons."""
    photons = np.clip(np.nan_to_num(x) * peak / LEVELS, 0, 1e18)
    return rng.poisson(photons) * LEVELS / peak


@noise_model(strength="amount")
def salt_pepper(x: Array, rng: Generator, amount: Amount = 0.1) -> Array:
    """Some samples become black or white."""
    return np.where(rng.random(x.shape) < amount, LEVELS * (rng.random(x.shape) < 0.5), x)


@noise_model(strength="amount")
def impulse(x: Array, rng: Generator, amount: Amount = 0.1) -> Array:
    """Some samples become a uniform random value."""
    return np.where(rng.random(x.shape) < amount, rng.uniform(0, LEVELS, x.shape), x)


@noise_model(strength="sigma")
def grain(
    x: Array,
    rng: Generator,
    sigma: Sigma = 12.0,
    size: Annotated[float, Param("A grain's width, as a blur in pixels.", (0, 20))] = 0.7,
    colour: Annotated[float, Param("The share that channels do not have in common.", (0, 1))] = 0.2,
) -> Array:
    """Film grain, which neighbouring pixels share, and the channels mostly do too."""
    common, own = (photographic.mottle(rng, (*x.shape[:2], n), {size: 1}) for n in (1, x.shape[2]))
    return x + sigma * (math.sqrt(1 - colour) * common + math.sqrt(colour) * own)


@noise_model(strength="sigma")
def camera(
    x: Array,
    rng: Generator,
    sigma: Annotated[
        float, Param("Roughly the deviation at mid-grey, in grey levels.", (0, 100), levels=True)
    ] = 12.0,
    read: Annotated[float, Param("Read noise in electrons; it shows in shadows.", (0, 100))] = 2.0,
) -> Array:
    """A phone's or a camera's raw picture, developed with no noise reduction.

    Photons are counted through a Bayer mosaic, and then balanced, interpolated and put through the
    sRGB curve. The noise is coloured, shared by neighbours, and strongest in the shadows.
    """
    if not sigma:
        return x
    photons = (photographic.ONE_PHOTON_SIGMA / max(sigma, 1e-4)) ** 2
    if x.shape[2] == 3:
        return photographic.photograph(x, rng, photons, read)
    greys = (x[:, :, i, None].repeat(3, axis=2) for i in range(x.shape[2]))
    return np.dstack([photographic.photograph(grey, rng, photons, read)[:, :, 1] for grey in greys])


@noise_model(strength="sigma")
def stripes(
    x: Array,
    rng: Generator,
    band: Band,
    sigma: Sigma = 10.0,
    direction: Annotated[
        Literal["columns", "rows"], Param("Which lines each have an offset.")
    ] = "columns",
    gain: Annotated[float, Param("The standard deviation of each line's gain.", (0, 1))] = 0.0,
) -> Array:
    """A Gaussian offset, and perhaps a gain, for each column or row, as in a thermal camera."""
    if direction == "columns":
        offsets, gains = band.rng.standard_normal((2, 1, x.shape[1], 1))
    else:
        offsets, gains = rng.standard_normal((2, len(x), 1, 1))
    return x * (1 + gain * gains) + sigma * offsets


@noise_model(strength="amplitude")
def periodic(
    x: Array,
    rng: Generator,
    band: Band,
    amplitude: Annotated[float, Param("Its height, in grey levels.", (0, 1e5), levels=True)] = 12.0,
    period: Annotated[float, Param("Its length in pixels.", (1.4, 1e4))] = 7.3,
    angle: Annotated[
        float, Param("The way it runs, from 0 (across) to 90 (down).", (-180, 180))
    ] = 30.0,
) -> Array:
    """A sine wave of random phase across the picture, as from electrical interference."""
    down, across, _ = np.ogrid[band.top : band.top + len(x), : x.shape[1], :1]
    along = down * math.sin(math.radians(angle)) + across * math.cos(math.radians(angle))
    return x + amplitude * np.sin(2 * np.pi * (along / period + band.rng.random()))


@noise_model(strength="quality", whole=True)
def jpeg(
    x: Array,
    rng: Generator,
    quality: Annotated[int, Param("On libjpeg's scale; lower is coarser.", (1, 100))] = 10,
) -> Array:
    """Compression as a baseline JPEG of 8 bits, with colour at half the resolution. Not random."""
    from PIL import Image, JpegImagePlugin

    def compressed(planes: Array) -> Array:
        samples = np.clip(np.rint(planes), 0, LEVELS).astype(np.uint8)
        Image.fromarray(samples).save(data := io.BytesIO(), "JPEG", quality=round(quality))
        data.seek(0)
        # `Image.open` would refuse a very large picture, as a possible attack.
        return np.asarray(JpegImagePlugin.JpegImageFile(data))

    if max(x.shape) > LONGEST_JPEG_SIDE:
        raise UsageError(f"JPEG holds at most {LONGEST_JPEG_SIDE} pixels a side; crop the picture")
    groups = [x] if x.shape[2] == 3 else np.moveaxis(x, 2, 0)
    return np.dstack([compressed(group) for group in groups]).astype(np.float64)
