"""Running trained weights."""
