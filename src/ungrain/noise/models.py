"""The noises: each takes grey levels on the 0–255 scale and returns them corrupted."""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator

from ungrain.depth import LEVELS
from ungrain.raster import Array
from ungrain.registry import Param, noise_model

Sigma = Annotated[float, Param("The standard deviation, in grey levels.", (0, 1e5), levels=True)]
Ratio = Annotated[float, Param("The standard deviation of n.", (0, 1e3))]
Amount = Annotated[float, Param("The chance that a sample is hit.", (0, 1))]


def _unit_uniform(x: Array, rng: Generator) -> Array:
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
