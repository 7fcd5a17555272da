"""Converts the progress of passes over one page into progress through the whole stack."""

from __future__ import annotations

from dataclasses import dataclass

from ungrain.engine.planes import Progress


@dataclass
class Meter:
    """Reports progress through a stack while `page` is filtered in `passes` passes.

    Every page, and every pass, is assumed to be as much work as any other.
    """

    progress: Progress
    page: int
    pages: int
    passes: int
    _done: int = 0

    def sweep(self, page: int, passes: int) -> Progress | None:
        """Return the progress callback for computing `page` up to the end of `passes` passes.

        Returns None for another page than this meter's, or if those passes are counted already.
        """
        if page != self.page or passes <= self._done:
            return None
        start, self._done, total = self._done, passes, max(self.passes, passes)
        return lambda share: self.progress(
            (page + (start + share * (passes - start)) / total) / self.pages
        )
