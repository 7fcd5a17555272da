"""What `dust` and `descreen` are made of, for scans of film and of print."""
