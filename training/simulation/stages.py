"""The stages by which optics, cameras and editors transform noise after its source.

Each takes an `Example` and returns a new one, with parameters drawn from `rng`.
"""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np
from numpy.random import Generator
from scipy import signal

from training.simulation.encodings import (
    brightened,
    dithered,
    false_colour,
    graded,
    one_channel,
    video_coded,
)
from training.simulation.example import Example, correlation, expected_variance
from training.simulation.outliers import fireflies, hot_pixels, hot_sites, impulses, repaired
from training.simulation.sampling import (
    RESAMPLING,
    Pixels,
    area,
    blur,
    chance,
    grey,
    hills,
    log_uniform,
    normal,
    resize,
    rms,
)
from training.simulation.spectra import along_line, back_projected, high_passed, shaped

STRONGEST_COARSE_GRAIN = 30
"""The limit on coarse grain's sigma, in grey levels, times its width, in pixels.

A smooth random field that is stronger than this is a subject, not grain.
"""


def spectrum(rng: Generator, example: Example) -> Example:
    """Correlate the noise between neighbours, by giving it a random power spectrum.

    At times two spectra are blended, so that the grain points another way in each part of the
    picture.
    """
    sigma = rms(example.noise)
    widest = float(np.clip(STRONGEST_COARSE_GRAIN / sigma, 1.1, 1.6))
    noise = shaped(rng, example.noise, widest)
    if chance(rng, 0.12):
        angle = np.pi / 4 * (1 + np.tanh(hills(rng, len(noise), 40)))
        signs = np.sign(normal(rng, noise))
        noise = np.cos(angle) * noise + np.sin(angle) * shaped(rng, example.noise * signs, 1.2)
    noise = noise if example.traits.independent else noise * (sigma / rms(noise))
    return example.with_correlated(noise)


def smeared(rng: Generator, example: Example) -> Example:
    """Smear the noise into parallel streaks, as tape or a slow detector does.

    One time in four, the noise is high-pass filtered into fine ripples instead.
    """
    noise = (along_line if chance(rng, 0.75) else high_passed)(rng, example.noise)
    return example.with_correlated(noise)


def walking(rng: Generator, example: Example) -> Example:
    """Replace part of the noise with walking noise, at the same total strength.

    That is the streaks that a sensor's fixed pattern leaves in the mean of drifting frames.
    """
    noise, length = example.noise, log_uniform(rng, 6, 50)
    side, reach = len(noise), int(length / 2) + 2
    shape = side + 2 * reach, side + 2 * reach, rng.choice((1, noise.shape[2], noise.shape[2]))
    warm = (rng.random(shape) < log_uniform(rng, 5e-4, 1e-2)) * rng.exponential(1, shape)
    pattern = np.float32(rng.standard_normal(shape) + rng.uniform(0, 14) * warm)
    # The path of the drift, drawn finely and then reduced, is the kernel of the mean of the frames.
    path, angle = np.zeros((4 * (2 * reach + 1),) * 2, np.float32), rng.uniform(0, np.pi)
    half = 2 * length * np.array([np.cos(angle), np.sin(angle)])
    ends = (np.int32(len(path) / 2 + sign * half).tolist() for sign in (-1, 1))
    cv2.line(path, *ends, 1.0, int(rng.integers(2, 9)))
    streaks = np.atleast_3d(cv2.filter2D(pattern, -1, resize(path, 1 / 4)[:, :, 0]))
    streaks = streaks[reach:-reach, reach:-reach] - streaks.mean()
    share, sigma = rng.uniform(0.15, 0.85), rms(noise)
    noise = (1 - share) ** 0.5 * noise + streaks * (share**0.5 * sigma / rms(streaks))
    return example.with_correlated(noise)


def trailed(rng: Generator, example: Example) -> Example:
    """Make the noise trail off to the right along each row, as a slow amplifier does."""
    memory = rng.uniform(0.15, 0.6)
    noise = signal.lfilter([(1 - memory**2) ** 0.5], [1, -memory], example.noise, axis=1)
    noise = np.float32(noise)
    return example.with_correlated(noise)


def reconstructed(rng: Generator, example: Example) -> Example:
    """Give the noise the streaks of a CT slice, whose direction may vary across the picture."""
    first, second = (
        back_projected(rng, example.noise * np.sign(normal(rng, example.noise))) for _ in range(2)
    )
    angle = chance(rng, 0.5) * np.pi / 4 * (1 + np.tanh(hills(rng, len(first), 50)))
    noise = np.float32(np.cos(angle) * first + np.sin(angle) * second)
    return example.with_correlated(noise)


def clumped(rng: Generator, example: Example) -> Example:
    """Add a faint blurred copy of the noise to itself, as in speckle and clumps of film grain."""
    wide = blur(example.noise, log_uniform(rng, 0.8, 3.5))
    noise = example.noise + wide * rng.uniform(0.03, 0.3) * rms(example.noise) / rms(wide)
    return example.with_correlated(noise)


def coarsened(rng: Generator, example: Example) -> Example:
    """Blur the noise into grain several pixels wide, as in enlarged or heavily denoised film."""
    width = log_uniform(rng, 1.1, 3.5)
    noise = blur(example.noise, width)
    noise = noise / rms(noise) + chance(rng, 0.3) * rng.uniform(0, 0.5) * normal(rng, noise)
    sigma = min(rms(example.noise), STRONGEST_COARSE_GRAIN / width)
    traits = example.traits._replace(gaussian=0, independent=0)
    return Example(
        example.clean, noise * (sigma / rms(noise)), np.full_like(noise, sigma**2), traits
    )


def mottled(rng: Generator, example: Example) -> Example:
    """Add faint texture to the clean target, with a grain like the noise's, if that is correlated.

    Tissue has texture of its own, which an instrument resolves as it does its noise.
    """
    deviation = np.sqrt(expected_variance(example)) + 1e-3
    texture = blur((example.noise / deviation)[::-1, ::-1], rng.uniform(0.2, 0.8))
    texture *= rng.uniform(0.4, 0.9) * deviation / rms(texture)
    return replace(example, clean=example.clean + texture * (correlation(example) > 0.3))


def channel_mix(rng: Generator, example: Example) -> Example:
    """Rebalance the noise between luma and chroma, and at times make the chroma's coarser."""
    noise = example.noise
    if noise.shape[2] == 1:
        return example
    common = noise.mean(axis=2, keepdims=True)
    colour = shaped(rng, noise - common, 7) if chance(rng, 0.55) else noise - common
    colour = colour + chance(rng, 0.5) * (colour.mean(axis=2, keepdims=True) - grey(colour))
    mixed = 3**0.5 * common + chance(rng, 0.85) * log_uniform(rng, 0.12, 1.8) * colour
    mixed = mixed * np.float32(rng.lognormal(0, 0.15, 3) if chance(rng, 0.5) else 1)
    return example.with_noisy(example.clean + mixed * (rms(noise) / rms(mixed)))


def unequal_channels(rng: Generator, example: Example) -> Example:
    """Weaken the noise in two random channels of a colour example."""
    if example.noise.shape[2] == 1:
        return example
    weak = log_uniform(rng, 0.06, 0.7)
    factors = rng.permutation([1, weak, weak if chance(rng, 0.5) else rng.uniform(weak, 1)])
    traits = example.traits._replace(gaussian=0, independent=0)
    return replace(example.scaled(np.float32(factors)), traits=traits)


def uneven(rng: Generator, example: Example) -> Example:
    """Vary the noise's strength across the picture, smoothly or in steps."""
    field = hills(rng, len(example.noise), log_uniform(rng, 25, 120))
    factor = np.exp(rng.uniform(0.15, 0.75) * (np.sign(field) if chance(rng, 0.4) else field))
    return example.scaled(factor / max(rms(factor), 1))


def confined(rng: Generator, example: Example) -> Example:
    """Remove all or most of the noise from part of the picture.

    A collage looks like this, and so does a picture whose shadows an editor has lifted.
    """
    noise_free = area(rng, len(example.noise))
    if chance(rng, 0.35):
        field = hills(rng, len(noise_free), log_uniform(rng, 6, 20))
        field = field[:, :1] + 0 * field if chance(rng, 0.2) else field
        field = grey(example.clean) if chance(rng, 0.45) else field
        noise_free = np.float32(field > np.quantile(field[::4, ::4], rng.uniform(0.2, 0.8)))
    noise_free = noise_free if chance(rng, 0.5) else 1 - noise_free
    noise_free = blur(noise_free, log_uniform(rng, 1, 12)) if chance(rng, 0.3) else noise_free
    return example.scaled(1 - noise_free * (1 - chance(rng, 0.3) * rng.uniform(0, 0.3)))


def bright_sources(rng: Generator, example: Example) -> Example:
    """Add stars or lamps far above white to the clean target, and their shot noise to the noise."""
    light, count = np.zeros_like(example.clean), 1 + len(example.clean) ** 2 // 6000
    places = tuple(rng.integers(len(light), size=(2, count)))
    width = log_uniform(rng, 0.75, 2.5)
    light[places] = np.exp(rng.uniform(5.5, 10, (count, 1))) * 2 * np.pi * width**2
    light = blur(light, width)
    shot = light * rng.uniform(0, 0.5) * example.noise.any()
    noise = example.noise + np.sqrt(shot) * normal(rng, light)
    return Example(example.clean + light, noise, expected_variance(example) + shot, example.traits)


def in_camera(rng: Generator, example: Example) -> Example:
    """Imitate a camera's noise reduction and sharpening: blotches, specks and ragged edges."""
    clean, noise, sigma = example.clean, example.noise, rms(example.noise)
    luma, chroma = grey(noise), noise - grey(noise)
    if chance(rng, 0.5):
        edges = blur(np.abs(grey(clean) - blur(grey(clean), 1.5)), 1.5)
        kept = np.clip(rng.uniform(0.05, 0.6) + edges / log_uniform(rng, 2, 20), 0, 1)
        kept = np.where(np.abs(luma) > rng.uniform(2, 4) * rms(luma), 1, kept)
        luma = kept * luma + (1 - kept) * blur(luma, rng.uniform(0.8, 2.5)) * rng.uniform(1, 1.8)
    else:
        reach, width = sigma * rng.uniform(0.7, 2.5), rng.uniform(0.8, 2)
        smooth = cv2.bilateralFilter(np.float32(grey(clean) + luma), 5, reach, width)[:, :, None]
        luma += rng.uniform(0.6, 1) * (smooth - grey(clean) - luma)
    luma = blur(luma, rng.uniform(0.3, 0.8))
    luma += rng.uniform(0, 1.2) * (luma - blur(luma, 1.3))
    luma += rng.uniform(0, 0.6) * rms(luma) * hills(rng, len(clean), log_uniform(rng, 1.5, 5))
    luma *= min(0.7 * sigma / rms(luma), 1)
    chroma = blur(chroma, log_uniform(rng, 0.8, 7))
    chroma *= min(log_uniform(rng, 0.3, 1.3) * rms(luma) / rms(chroma), 8)
    return example.with_noisy(_ragged(rng, clean, rms(luma)) + luma + chroma)


def cored(rng: Generator, example: Example) -> Example:
    """Imitate a small sensor's noise after coring, which shrinks weak detail in each octave.

    What is left is specks, short streaks and wide blotches of colour.
    """
    clean, noise, side = example.clean, example.noise, len(example.clean)
    tilt, power, luma = rng.uniform(0.55, 0.92), rng.uniform(0.1, 1), 0 * grey(noise)
    patches = rng.uniform(0, 0.55) * hills(rng, side, log_uniform(rng, 1.5, 8))
    leaning = rng.normal(0, 0.7)
    for octave, width in enumerate(rng.uniform(0.6, 1.1) * 2.0 ** np.arange(5)):
        band = blur(grey(noise), width / 2) - blur(grey(noise), width)
        if octave < 3 and chance(rng, 0.7):
            length = int(rng.choice((3, 5, 7))) + 4 * octave
            lines = [np.atleast_3d(cv2.blur(band, box)) for box in ((length, 1), (1, length))]
            choice = hills(rng, side, rng.uniform(1.5, 6)) + leaning
            band = np.select([choice < -0.5, choice > 0.5], lines, band / 2)
        band *= np.minimum(np.abs(band) / rms(band), 3) ** (power / (1 + 2 * octave))
        band *= np.exp(patches / (1 + octave) ** 2)
        luma += band * (tilt**octave * rng.lognormal(0, 0.2) / rms(band))
    if chance(rng, 0.75):
        luma += rng.uniform(0.4, 1.2) * rms(luma) * _surviving_peaks(rng, luma)
    edges = blur(np.abs(grey(clean) - blur(grey(clean), 1.5)), 2)
    luma *= 0.6 * rms(noise) / rms(luma) * (1 + rng.uniform(0, 1.2) * edges / (edges + 4))
    blotches = sum(hills(rng, side, log_uniform(rng, 2, 24), noise.shape[2]) for _ in range(2))
    chroma = (blotches - grey(blotches)) * rms(luma) * log_uniform(rng, 0.12, 0.6)
    return example.with_noisy(_ragged(rng, clean, rms(luma)) + luma + chroma)


def _surviving_peaks(rng: Generator, like: Pixels) -> Pixels:
    """Draw sparse light and dark specks, one or two pixels wide, with an RMS of 1.

    They are the peaks of noise that a camera's smoothing took for detail, and its sharpening then
    raised. `like` gives the shape, and has one channel.
    """
    widths = rng.uniform(0.35, 0.9, 2)
    noise = cv2.GaussianBlur(normal(rng, like), (0, 0), widths[0], sigmaY=widths[1])[:, :, None]
    noise = noise / rms(noise) * np.exp(rng.uniform(0, 0.25) * hills(rng, len(like), 5))
    peaks = np.sign(noise) * np.maximum(np.abs(noise) - rng.uniform(1.3, 2.7), 0) ** 0.7
    peaks = blur(peaks, rng.uniform(0.3, 0.6))
    peaks += rng.uniform(0, 2) * (peaks - blur(peaks, rng.uniform(0.8, 1.4)))
    return peaks / rms(peaks)


def _ragged(rng: Generator, clean: Pixels, sigma: float) -> Pixels:
    """Return the picture, half of the time with its edges shifted by random fractions of a pixel.

    Edge-preserving smoothing does this to a noisy picture, and more so at a greater `sigma`.
    """
    raggedness = chance(rng, 0.5) * min(sigma / 12, 0.5) * rng.uniform(0.3, 1)
    shifts = raggedness * hills(rng, len(clean), rng.uniform(0.8, 2), 2)
    return clean + sum(np.gradient(clean, axis=i) * shifts[:, :, i, None] for i in range(2))


def resized(rng: Generator, example: Example) -> Example:
    """Resample the noisy picture and its target by a factor from 0.7 to 4.

    The result is cropped or mirrored back to the example's size.
    """
    side, method = len(example.clean), int(rng.choice(RESAMPLING, p=(0.2, 0.3, 0.35, 0.15)))
    whole = method == cv2.INTER_NEAREST or chance(rng, 0.25)
    factor = float(rng.choice((2, 2, 3, 4))) if whole else log_uniform(rng, 0.7, 3.2)
    span, (top, left) = int(side / factor) + 5, rng.integers(3, size=2)

    def through(x: Pixels) -> Pixels:
        x = resize(x[:span, :span], factor, method)[top:, left:][:side, :side]
        return np.pad(x, ((0, side - x.shape[0]), (0, side - x.shape[1]), (0, 0)), "reflect")

    return example.with_noisy(through(example.noisy), through(example.clean))


def rotated(rng: Generator, example: Example) -> Example:
    """Rotate the noisy picture and its target by up to 20°, as straightening or registration does.

    The interpolation smooths the noise more in some places than in others.
    """
    side, method = len(example.clean), int(rng.choice(RESAMPLING[1:], p=(0.6, 0.3, 0.1)))
    degrees = rng.choice((-1, 1)) * log_uniform(rng, 0.2, 20)
    matrix = cv2.getRotationMatrix2D(tuple(rng.uniform(0.3, 0.7, 2) * side), degrees, 1)

    def through(x: Pixels) -> Pixels:
        options = {"flags": method, "borderMode": cv2.BORDER_REFLECT_101}
        return np.atleast_3d(cv2.warpAffine(np.float32(x), matrix, (side, side), **options))

    return example.with_noisy(through(example.noisy), through(example.clean))


def repeated(rng: Generator, example: Example) -> Example:
    """Enlarge the noisy picture and its target by repeating pixels, and crop to the old size."""
    side, factor = len(example.clean), rng.choice((2, 2, 2, 3, 4))
    rows, columns = ((np.arange(side) + rng.integers(factor)) // factor for _ in range(2))
    return example.with_noisy(*(x[rows][:, columns] for x in (example.noisy, example.clean)))


STAGES = {
    each.__name__: each
    for each in (
        spectrum,
        smeared,
        walking,
        trailed,
        reconstructed,
        clumped,
        coarsened,
        mottled,
        channel_mix,
        unequal_channels,
        uneven,
        confined,
        bright_sources,
        hot_pixels,
        fireflies,
        hot_sites,
        impulses,
        repaired,
        in_camera,
        cored,
        resized,
        rotated,
        one_channel,
        video_coded,
        brightened,
        graded,
        false_colour,
        dithered,
        repeated,
    )
}
"""Every stage, by the name that recipes use, in the order in which they are applied."""
