"""A noisy image made ready to filter many times, alone or beside its clean original."""

from __future__ import annotations

from collections.abc import Sequence

from ungrain.depth import Peak
from ungrain.engine import Canvas, Picture, Settings
from ungrain.metrics import Reference, check_alike
from ungrain.page import Page, scale_of
from ungrain.spec import Chain


class Subject:
    def __init__(self, pages: Sequence[Page], settings: Settings, peak: Peak = None) -> None:
        self.pages, self.settings, self.scale = pages, settings, scale_of(pages, peak)
        self.canvases = [Canvas(page, self.scale, settings) for page in pages]

    def finish(self, pictures: Sequence[Picture]) -> list[Page]:
        pairs = zip(self.canvases, pictures, strict=True)
        return [canvas.finish(picture).loaded() for canvas, picture in pairs]

    def filtered(self, chain: Chain) -> list[Page]:
        """The pixels that `denoise` would write."""
        return self.finish([canvas.run(chain) for canvas in self.canvases])


class Trial(Subject):
    def __init__(
        self,
        clean: Sequence[Page],
        noisy: Sequence[Page],
        settings: Settings,
        peak: Peak = None,
        names: tuple[str, str] = ("the clean image", "the other"),
    ) -> None:
        clean, noisy = same_way_up(clean, noisy)
        check_alike(clean, noisy, names)
        super().__init__(noisy, settings, peak)
        self.reference = Reference(clean, scale_of(clean, peak))


def same_way_up(a: Sequence[Page], b: Sequence[Page]) -> tuple[Sequence[Page], Sequence[Page]]:
    if a[0].metadata.orientation == b[0].metadata.orientation:
        return a, b
    return [page.upright() for page in a], [page.upright() for page in b]
