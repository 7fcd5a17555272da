"""One module for each kind of model: its batches and its loss. A recipe names one as `task`."""
