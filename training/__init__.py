"""Data, simulated noise, losses and a recipe for each shipped model."""
