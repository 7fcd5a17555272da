"""Finds the kind and the strength of noise from a sample of tiles, in grey levels."""
