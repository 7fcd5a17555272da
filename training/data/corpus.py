"""The list of the corpus. `corpus.csv` gives each picture with its licence and credit."""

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
    """One row of the list: a file at a fixed commit of a public git repository."""

    number: int
    """Names the picture's crop, and seeds the choice of where to cut it."""
    repository: str
    """As OWNER/NAME."""
    commit: str
    path: str
    sha256: str
    """The first digits of the file's SHA-256."""
    kind: str
    """What it shows: photograph, texture, night, chart, screen, art or science."""
    part: str
    """Either training or validation."""
    reduction: int
    """The factor to shrink it by, so that its compression no longer shows."""

    def crop_in(self, corpus: Path) -> Path:
        """Where this picture's crop lies in a corpus folder."""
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
