"""What a filter is, and the way from a spec's text to a checked chain and back."""
