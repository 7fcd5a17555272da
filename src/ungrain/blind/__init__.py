"""The default path: denoising with no knowledge of the noise. `pipeline.py` is its outline."""
