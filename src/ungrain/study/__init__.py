"""Scoring, comparing, tuning and previewing filters. It returns records and prints nothing."""
