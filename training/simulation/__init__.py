"""Simulated training pictures: scenes, sources of noise, and the stages that follow them."""
