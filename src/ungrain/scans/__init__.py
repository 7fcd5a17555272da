"""The parts of the filters `dust` and `descreen`, for scans of film and of print."""
