"""Work that returns records and prints nothing."""
