"""The files that `tune` learns from."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

from ungrain import files
from ungrain.batch.cases import plan_cases
from ungrain.batch.inputs import expand
from ungrain.batch.sequence import natural_key
from ungrain.image.depth import Peak
from ungrain.image.lazy import Lazy
from ungrain.image.stack import Stack
from ungrain.study.tuning.fine_tuning import Shots


def pairs(noisy: str, reference: str, recursive: bool) -> list[tuple[str, str]]:
    """Each noisy file, and its reference."""
    cases = plan_cases([reference], [noisy], [], recursive)
    return [(next(iter(case.noisy.values())), case.clean) for case in cases]


class StackReader(contextlib.ExitStack):
    """Stacks stay on disk until it is closed, so that only the pages that are used are read."""

    def __init__(self, peak: Peak, max_pixels: int) -> None:
        super().__init__()
        self.peak, self.max_pixels = peak, max_pixels
        self.piped: dict[str, tuple[Stack, files.Format]] = {}
        """What came through a pipe, which cannot be read twice."""

    def read(self, path: str) -> Stack:
        with contextlib.ExitStack() as closing:
            image = closing.enter_context(files.open_image(path, self.max_pixels))
            stack = image.stack.with_peak(self.peak)
            if files.is_stream(path):
                return self.piped.setdefault(path, (stack.loaded(), image.format))[0]
            if len(stack) == 1:
                return stack.loaded()
            self.push(closing.pop_all())
            return stack

    def shots(
        self, noisy: str, reference: str | None, sequence: bool, recursive: bool
    ) -> Sequence[Shots]:
        """Each file is read when its turn comes."""
        if reference:
            names = pairs(noisy, reference, recursive)
            return Lazy(
                len(names),
                lambda i: Shots(self.read(names[i][0]), self.read(names[i][1]), names[i]),
            )
        if not sequence:
            return [Shots(self.read(noisy))]
        frames = sorted((each.path for each in expand([noisy], recursive)), key=natural_key)
        return [Shots(Stack(Lazy(len(frames), lambda i: self.read(frames[i])[0]), peak=self.peak))]
