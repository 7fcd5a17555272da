"""A noisy image beside its clean original."""

from __future__ import annotations

from ungrain.engine import Pipeline, Settings
from ungrain.image.stack import Stack
from ungrain.specs.spec import Chain
from ungrain.study.metrics import Reference, check_alike


class Trial:
    """A noisy stack and the clean one that its results are scored against."""

    def __init__(
        self,
        clean: Stack,
        noisy: Stack,
        settings: Settings,
        names: tuple[str, str] = ("the clean image", "the other"),
    ) -> None:
        clean, noisy = same_way_up(clean, noisy)
        check_alike(clean, noisy, names)
        self.clean, self.noisy, self.settings = clean, noisy, settings
        self.reference = Reference(clean, clean.scale)

    def filtered(self, chain: Chain) -> Stack:
        """The pixels that `denoise` would write."""
        return Pipeline(self.noisy, self.settings).filtered(chain).loaded()


def same_way_up(a: Stack, b: Stack) -> tuple[Stack, Stack]:
    if a[0].metadata.orientation == b[0].metadata.orientation:
        return a, b
    a, b = (stack.with_pages([page.upright() for page in stack]) for stack in (a, b))
    return a, b
