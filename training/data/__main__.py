"""Download the corpus, check each picture, and cut its crop. Run it again to resume.

python -m training.data [--clones FOLDER]
"""

from __future__ import annotations

import argparse
import collections
import functools
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from training.data import repositories
from training.data.corpus import DEFAULT_FOLDER, LIST, CorpusError, Picture, read_list
from training.data.crops import busiest_crop, save_crop


def _cut(directory: Path, corpus: Path, picture: Picture) -> str | None:
    """Write one picture's crop from this git directory. Return what went wrong, if anything."""
    try:
        crop = busiest_crop(repositories.read_picture(directory, picture), picture)
    except (CorpusError, OSError) as error:
        return f"{picture.repository}: {picture.path}: {error}"
    save_crop(crop, picture.crop_in(corpus))
    return None


def build(
    pictures: Sequence[Picture], corpus: Path, locate: Callable[[Sequence[Picture]], Path]
) -> list[str]:
    """Cut every crop that the folder `corpus` lacks, and return a line for each failure.

    `locate` is given the pictures of one commit, and returns a git directory that holds them.
    """
    lacking, failures = collections.defaultdict(list), []
    for picture in pictures:
        if not picture.crop_in(corpus).exists():
            lacking[picture.repository, picture.commit].append(picture)
    for (repository, _), group in lacking.items():
        print(f"{repository}: {len(group)} pictures", flush=True)
        try:
            cut = functools.partial(_cut, locate(group), corpus)
        except CorpusError as error:
            failures.append(f"{repository}: {error}")
            continue
        with ThreadPoolExecutor(4) as pool:
            failures += filter(None, pool.map(cut, group))
    return failures


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = functools.partial(parser.add_argument, type=Path, metavar="FOLDER")
    add("--output", default=DEFAULT_FOLDER, help="where the crops go (default: %(default)s)")
    add("--clones", help="read from the clones in this folder, named OWNER+NAME; download nothing")
    add("--list", default=LIST, metavar="CSV", help="another list of pictures")
    parser.add_argument(
        "--remote",
        default=repositories.GITHUB,
        metavar="URL",
        help="where to download from (default: %(default)s)",
    )
    options = parser.parse_args(arguments)

    def locate(group: Sequence[Picture]) -> Path:
        if options.clones:
            return repositories.find_clone(options.clones, group[0].repository)
        return repositories.download(group, options.output / "downloads", options.remote)

    pictures = read_list(options.list)
    failures = build(pictures, options.output, locate)
    for failure in failures:
        print(f"error: {failure}", file=sys.stderr)
    done = sum(picture.crop_in(options.output).exists() for picture in pictures)
    again = "; run this again to resume" if failures else ""
    print(f"{done} of {len(pictures)} crops are in {options.output}{again}")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
