"""Training networks with PyTorch, for the shipped models and for `fine-tuned`."""
