"""The thresholds that the detectors of stripes, waves and halftone screens share."""

SHORTEST_SIDE = 32
"""The least side, in pixels, of a picture that is searched for patterns. A smaller one has too few
frequencies to tell a peak from the rest.
"""
PEAK_POWER = 12
"""The ratio to the usual power above which a frequency is a peak. The strongest of a thousand
frequencies of white noise reaches about this.
"""
FAINTEST_IN_SIGMAS = 0.25
"""The least RMS of a pattern worth subtracting, in sigmas of the noise. A fainter one is removed
with the noise, and subtracting it would hide which samples were clipped.
"""
