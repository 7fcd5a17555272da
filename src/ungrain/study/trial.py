"""Pairs a noisy image with its clean original, so that filters can be run and scored."""

from __future__ import annotations

import numpy as np

from ungrain.engine import Pipeline, Settings
from ungrain.engine.pipeline import NO_NEIGHBOURS
from ungrain.image.depth import FLOAT
from ungrain.image.page import Page
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain
from ungrain.study.metrics import Reference, check_alike
from ungrain.study.protocol import Protocol

LONE_PICTURE = "a lone picture has no neighbours; to score frames, put them in one stack"


class Trial:
    """A noisy stack and the clean one that its results are scored against."""

    def __init__(
        self,
        clean: Stack,
        noisy: Stack,
        settings: Settings,
        names: tuple[str, str] = ("the clean image", "the other"),
        protocol: Protocol | None = None,
        sigma: float | None = None,
    ) -> None:
        """Pair the two stacks, after turning them the same way up and checking that they match.

        `names` are the two images' names in error messages. `sigma` is the added noise's standard
        deviation in grey levels, if it is known and constant.
        """
        clean, noisy = same_way_up(clean, noisy)
        check_alike(clean, noisy, names)
        self.clean, self.noisy, self.settings, self._sigma = clean, noisy, settings, sigma
        self.reference = Reference(clean, clean.scale, protocol)

    @property
    def true_sigma(self) -> float:
        """The noise's sigma in grey levels: as it was drawn, or else its measured RMS."""
        if self._sigma is None:
            scores = Reference(self.clean, self.clean.scale).measure(self.noisy, ["rmse"]).scores
            self._sigma = float(f"{(scores['rmse'] or 0) / self.clean.scale.level:.4g}")
        return self._sigma

    def filtered(self, chain: Chain) -> tuple[Stack, list[str]]:
        """Run a chain on the noisy stack, and return the pixels that `denoise` would write.

        The second value lists warnings: that `neighbours` had none to use, and the filters' own
        if the chain has an external method.
        """
        pipeline = Pipeline(self.noisy, self.settings)
        result = self.as_stored(pipeline.filtered(chain))
        warnings = []
        if any(step.entry.external for step in chain):
            warnings += [doubt for report in pipeline.reports.values() for doubt in report.doubts]
        if NO_NEIGHBOURS in pipeline.warnings:
            warnings.append(LONE_PICTURE)
        return result, warnings

    def as_stored(self, result: Stack) -> Stack:
        """Load a filter's result into memory, in the form in which it is scored."""
        return result.loaded()


class UnclippedTrial(Trial):
    """A trial whose noise is neither rounded nor clipped.

    The noisy stack is floats, with 0 and 1 at the clean stack's black and white.
    """

    @property
    def true_sigma(self) -> float:
        if self._sigma is None:
            self._sigma = Trial(self.clean, self._unrounded(self.noisy), self.settings).true_sigma
        return self._sigma

    def filtered(self, chain: Chain) -> tuple[Stack, list[str]]:
        """Run a chain as `Trial.filtered` does, but return the result of `none` unclipped.

        So the noisy image is scored as the filters get it.
        """
        if all(step.entry.name == "none" for step in chain):
            return self._unrounded(self.noisy), []
        return super().filtered(chain)

    def _unrounded(self, result: Stack) -> Stack:
        """Convert a float stack to the form that `Reference` takes, unrounded and unclipped."""
        pages = (self._in_clean_range(*pair) for pair in zip(result, self.clean, strict=True))
        # Strong noise reaches so far beyond 0 and 1 that the floats would be taken for counts.
        return result.with_pages([page.noting(**{"unit range": True}) for page in pages])

    def as_stored(self, result: Stack) -> Stack:
        """A result rounded to the clean stack's depth, and clipped to its black and white."""
        pages = []
        for page, clean in zip(result, self.clean, strict=True):
            clipped = page.with_colours(lambda colour, _: np.clip(colour, 0, 1))
            pages.append(self._in_clean_range(clipped, clean).at_depth(clean.depth, FLOAT.scale))
        return result.with_pages(pages).loaded()

    def _in_clean_range(self, page: Page, clean: Page) -> Page:
        """Rescale a float page so that 0 and 1 are the limits of the clean page's sample type.

        On entry they are its black and white, which differ from those limits under `--peak`.
        """
        own, stored = self.clean.scale_for(clean), clean.depth.scale
        if own == stored:
            return page
        return page.with_colours(
            lambda x, _: stored.convert(FLOAT.scale.convert(x, own), FLOAT.scale)
        )


def same_way_up(a: Stack, b: Stack) -> tuple[Stack, Stack]:
    """Return both stacks turned upright if their orientations differ, and unchanged otherwise."""
    if a[0].metadata.orientation == b[0].metadata.orientation:
        return a, b
    a, b = (stack.with_pages([page.upright() for page in stack]) for stack in (a, b))
    return a, b
