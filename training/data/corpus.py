"""Reads `corpus.csv`, which lists each picture of the corpus with its licence and credit."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path

LIST = Path(__file__).with_name("corpus.csv")
DEFAULT_FOLDER = Path("build/corpus")


class CorpusError(Exception):
    """A picture could not be fetched, or is not the one that the list describes."""


@dataclass(frozen=True)
class Picture:
    """One row of `corpus.csv`: an image file at a fixed commit of a public git repository."""

    number: int
    """The number that names the picture's crop, and seeds the choice of where to cut it."""
    repository: str
    """The repository's name, as OWNER/NAME."""
    commit: str
    path: str
    sha256: str
    """The first digits of the file's SHA-256."""
    kind: str
    """The picture's subject: photograph, texture, night, chart, screen, art or science."""
    part: str
    """The split that the picture belongs to: `training` or `validation`."""
    reduction: int
    """The factor by which to shrink the picture, so that its compression no longer shows."""

    def crop_in(self, corpus: Path) -> Path:
        """Return the path of this picture's crop in a corpus folder."""
        return corpus / self.part / self.kind / f"{self.number}.png"


def read_list(path: Path = LIST) -> list[Picture]:
    """The pictures that a list such as `corpus.csv` names, in its order."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            Picture(
                number=int(row["number"]),
                reduction=int(row["reduction"]),
                **{key: row[key] for key in ("repository", "commit", "path", "sha256")},
                **{key: row[key] for key in ("kind", "part")},
            )
            for row in csv.DictReader(file)
        ]
