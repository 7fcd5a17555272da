"""A command line, read leniently, so that it can be corrected and written out again."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from typing import Any

import typer

from ungrain import files
from ungrain.cli.suggestions.spelling import closest, is_valid
from ungrain.errors import UngrainError

DASHES = re.compile(r"^[-‐-―−]+(?=[A-Za-z])")
"""Matches an option's leading hyphens, which may have become dashes if pasted from a document."""
SHORT_FLAGS = {"--filter": "-f", "--noise": "-n", "--output": "-o"}


def is_path(text: str) -> bool:
    """Whether a word seems to name a file: it exists, is - or a glob, or has an image extension."""
    return text == "-" or "*" in text or os.path.exists(text) or bool(files.format_of_name(text))


@dataclass(eq=False)
class Word:
    """An option with its value, a flag with none, or an argument with no flag."""

    flag: str | None
    value: str = ""


@dataclass
class CommandLine:
    """A command's name and its words, which the rules edit in place."""

    command: str
    words: list[Word]
    commands: dict[str, Any]

    @classmethod
    def read(cls, arguments: list[str], commands: dict[str, Any]) -> CommandLine | None:
        """Parse arguments leniently.

        Returns None if neither a command nor a file is named. If only a file is named, the command
        is taken to be `denoise`.
        """
        rest = [text for text in arguments if text not in ("-h", "--help")]
        typed = next((text for text in rest if text in commands), rest[0])
        if not (command := closest(typed, commands, "commands")) and not any(map(is_path, rest)):
            return None
        if command:
            rest.remove(typed)
        line = cls(command or "denoise", [], commands)
        while rest:
            if not DASHES.match(text := rest.pop(0)):
                line.words.append(Word(None, text))
                continue
            name, _, value = DASHES.sub("", text).partition("=")
            flag = SHORT_FLAGS.get(flag := "-" * min(len(name), 2) + name, flag)
            if flag not in line.options and text[:2] in line.options:
                flag, value = text[:2], text[2:]
            # An unknown option may have a value too. A rule can give that back.
            bare = flag in line.options and line.options[flag].is_flag
            if rest and not (value or bare or DASHES.match(rest[0])):
                value = rest.pop(0)
            line.words.append(Word(flag, value))
        return line

    @property
    def options(self) -> dict[str, Any]:
        """The command's options under each of their flags, and its arguments under their names."""
        return {flag: each for each in self.commands[self.command].params for flag in each.opts}

    def given(self, *flags: str | None) -> list[Word]:
        """Return the words that have any of these flags. The flag None selects bare arguments."""
        return [word for word in self.words if word.flag in flags]

    def replace(self, word: Word, *others: Word) -> None:
        """Replace a word with `others`, or remove it if there are none."""
        index = self.words.index(word)
        self.words[index : index + 1] = others

    def text(self, without: str = "") -> list[str]:
        """Return the line as a list of arguments, leaving out the option `without`."""
        kept = (word for word in self.words if word.flag != without)
        return [self.command, *(text for word in kept for text in (word.flag, word.value) if text)]

    def parses(self) -> bool:
        """Whether the command would accept this line, including its specs and its `--to` format.

        `--plugin` is left out, since parsing would run it. Its filters' names are then unknown, so
        the specs of `-f` are not checked.
        """
        try:
            self.commands[self.command].make_context(self.command, self.text("--plugin")[1:])
            for word in self.given("--to"):
                files.format_named(word.value)
        except (typer.TyperException, typer.Exit, UngrainError):
            return False
        specs = self.given("-n") if self.given("--plugin") else self.given("-f", "-n")
        return all(is_valid(word.value, word.flag, self.command) for word in specs)
