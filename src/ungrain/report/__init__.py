"""Turns records into tables, sheets, plots and HTML pages. Nothing here measures anything."""
