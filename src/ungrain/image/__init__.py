"""Samples, what they mean, and the pages and stacks that hold them."""
