"""A command line as it was typed, read leniently, so that it can be mended and written again."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

FILTER, NOISE, OUTPUT = ("-f", "--filter"), ("-n", "--noise"), ("-o", "--output")
DASHES = re.compile(r"^[-‐-―−]+(?=[A-Za-z])")
"""Pasted from a document, a hyphen may have become a dash."""


def exists(text: str | None) -> bool:
    """Whether it names an input: a file, a folder, a pattern or the standard input."""
    return text is not None and (text == "-" or bool({*"*?"} & {*text}) or os.path.exists(text))


@dataclass(eq=False)
class Word:
    """An option with its value, a flag with none, or an argument with no flag."""

    flag: str | None
    value: str | None = None


class Line:
    def __init__(self, command: str, arguments: Sequence[str], commands: dict[str, Any]) -> None:
        self.command, self.commands = command, commands
        self.words: list[Word] = []
        self.respelled = False
        """Whether an option's dashes were wrong."""
        rest = list(arguments)
        while rest:
            text = rest.pop(0)
            if not DASHES.match(text):
                self.words.append(Word(None, text))
                continue
            flag, value = self._split(text)
            self.respelled |= not text.startswith(flag)
            option = self.options.get(flag)
            # An option that is not known may have a value too. A rule can give that back.
            wanted = not option.is_flag if option else not (rest and DASHES.match(rest[0]))
            if value is None and rest and wanted:
                value = rest.pop(0)
            self.words.append(Word(flag, value))

    def _split(self, text: str) -> tuple[str, str | None]:
        name, equals, value = DASHES.sub("", text).partition("=")
        long = f"--{name}" in self.options or name in ("format", "noise")
        if text[:2] in self.options and len(name) > 1 and not long:
            return text[:2], text[2:]
        return ("-" if len(name) == 1 else "--") + name, value if equals else None

    @property
    def options(self) -> dict[str, Any]:
        """The command's options, under each of their flags."""
        parameters = self.commands[self.command].params
        return {flag: each for each in parameters for flag in each.opts if flag.startswith("-")}

    @property
    def arguments(self) -> list[Word]:
        return [word for word in self.words if word.flag is None]

    @property
    def specs(self) -> list[Word]:
        return self.given(*FILTER, *NOISE)

    @property
    def spec_flag(self) -> str:
        return "-n" if self.command == "add-noise" else "-f"

    def given(self, *flags: str) -> list[Word]:
        return [word for word in self.words if word.flag in flags]

    def unknown(self) -> list[Word]:
        known = {None, *self.options}
        return [word for word in self.words if word.flag not in known]

    def replace(self, word: Word, *others: Word) -> None:
        index = self.words.index(word)
        self.words[index : index + 1] = others

    def __iter__(self) -> Iterator[str]:
        yield self.command
        for word in self.words:
            yield from (text for text in (word.flag, word.value) if text is not None)
