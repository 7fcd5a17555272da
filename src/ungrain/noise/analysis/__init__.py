"""Finds the kind and the strength of noise from a sample of tiles, in grey levels."""

from ungrain.analysis.diagnosis import profile, quick_sigma

__all__ = ["profile", "quick_sigma"]
