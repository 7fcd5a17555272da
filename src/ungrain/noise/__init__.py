"""Making noise, and measuring it."""

FAMILIES = ("models",)
"""The modules that declare noises."""
