"""Turns the sweeps over one page into progress through its stack."""

from __future__ import annotations

from dataclasses import dataclass

from ungrain.engine.planes import Progress


@dataclass
class Meter:
    """Takes every page, and every pass, to be as much work as any other."""

    progress: Progress
    page: int
    pages: int
    passes: int
    _done: int = 0

    def sweep(self, page: int, passes: int) -> Progress | None:
        """Progress within a sweep that brings `page` to the end of that many passes."""
        if page != self.page or passes <= self._done:
            return None
        start, self._done, total = self._done, passes, max(self.passes, passes)
        return lambda share: self.progress(
            (page + (start + share * (passes - start)) / total) / self.pages
        )
