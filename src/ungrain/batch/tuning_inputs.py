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
    """Return a (noisy path, reference path) pair for each image. Folders are matched by name."""
    cases = plan_cases([reference], [noisy], [], recursive)
    return [(next(iter(case.noisy.values())), case.clean) for case in cases]


class StackReader(contextlib.ExitStack):
    """A reader of images that keeps multi-page files open until it is itself closed.

    So only the pages that are used are read.
    """

    def __init__(self, peak: Peak, max_pixels: int) -> None:
        super().__init__()
        self.peak, self.max_pixels = peak, max_pixels
        self.piped: dict[str, tuple[Stack, files.Format]] = {}
        """The stack and format read from each pipe, kept since a pipe cannot be read twice."""

    def read(self, path: str) -> Stack:
        """Open an image as a stack. A single page or a pipe is read into memory at once."""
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
        """Return the training data for `fine-tuned`, reading each file only when it is used.

        With a `reference`, there is an item for each pair of files. Otherwise there is one stack:
        the file `noisy`, or with `sequence` the files that it names, as frames.
        """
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
