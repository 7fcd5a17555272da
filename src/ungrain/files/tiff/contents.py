"""Sorts a TIFF's directories into pictures, masks and reduced copies, and accounts for the rest."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from ungrain.files.base import CutShort, check_size, read_at, stray
from ungrain.files.metadata import ifd
from ungrain.files.metadata.ifd import Directory, number
from ungrain.files.tiff import codes, descriptions
from ungrain.image.frozen import frozen


@frozen
class DirectoryEntry:
    """A summary of one TIFF directory: its place, and the kind and size of its picture."""

    offset: int
    index: int | None
    """The directory's position in the main chain; None for a subdirectory (SubIFD)."""
    kind: int
    """The NewSubfileType flags, such as `codes.REDUCED` and `codes.IS_MASK`."""
    size: tuple[int, int]
    """The picture's width and height."""
    planes: int
    overstated: bool
    """Whether the directory's description claims more planes than the file has."""
    mask: DirectoryEntry | None = None
    thumbnail: DirectoryEntry | None = None
    """A reduced copy that comes first, and so may have the tags of the whole file."""


def survey(file: BinaryIO, max_pixels: int) -> tuple[list[DirectoryEntry], list[str]]:
    """Find a TIFF's full-size pictures, each with its mask. Returns them and the losses."""
    reader = ifd.Reader(file)
    entries, end = [], 0
    for entry, data_end in _entries(reader):
        entries.append(entry)
        end = max(end, data_end)
    if not entries:
        raise CutShort
    full_size = [entry for entry in entries if not entry.kind & (codes.REDUCED | codes.IS_MASK)]
    chosen = [entry for entry in full_size if entry.index is not None] or full_size
    if not chosen:
        # Nothing claims to be the picture, so it is the largest of those that there are.
        largest = max((entry.size for entry in entries), key=lambda size: size[0] * size[1])
        chosen = [
            entry for entry in entries if entry.size == largest and not entry.kind & codes.IS_MASK
        ]
    pictures: list[DirectoryEntry] = []
    lost, wanted = [], set(chosen or entries[:1])
    for entry in entries:
        last = pictures[-1] if pictures else None
        if entry in wanted:
            check_size(*entry.size, max_pixels)
            lost += ["planes that the source describes and does not have"] * entry.overstated
            first = entries[0] if not pictures and entry is not entries[0] else None
            pictures.append(replace(entry, thumbnail=first))
        elif entry.kind & codes.REDUCED:
            lost.append("the source's reduced-size copies")
        elif not entry.kind & codes.IS_MASK:
            lost.append("pictures in the source's subdirectories")
        elif last and not last.mask and (last.size, last.planes) == (entry.size, 1):
            pictures[-1] = replace(last, mask=entry)
        else:
            lost.append("a mask that fits no picture")
    return pictures, [*dict.fromkeys(lost), *_tail(file, reader, entries[-1], end)]


def _tail(
    file: BinaryIO, reader: ifd.Reader, last: DirectoryEntry, data_end: int
) -> tuple[str, ...]:
    """Describe the bytes at the file's end that no directory refers to, as a loss; () if none."""
    end = max(data_end, reader.end)
    tail = rest = read_at(file, end, reader.length - end)
    # tifffile leaves spare copies of the values that its pages share.
    for tag in reader.directory(last.offset)[0].values() if tail else ():
        if tag.offset:
            rest = rest.replace(read_at(file, tag.offset, len(tag.data)), b"", 1)
    # Other writers pad to a whole word with whatever is in memory, so three bytes are ignored.
    return stray(tail) if stray(rest[3:]) else ()


def _entries(reader: ifd.Reader) -> Iterator[tuple[DirectoryEntry, int]]:
    """Yield every directory and subdirectory, with the offset at which its samples end."""
    visited: set[int] = set()

    def chain(at: int, main: bool) -> Iterator[tuple[int, Directory, bool]]:
        """Yield the offset and tags of each directory linked from `at`, and whether it is last."""
        while at and at not in visited:
            visited.add(at)
            tags, following = reader.directory(at)
            if not tags and main:
                raise CutShort
            yield at, tags, not following
            at = following

    def made(
        at: int, index: int | None, tags: Directory, alone: bool
    ) -> tuple[DirectoryEntry, int]:
        """Summarise a directory, and find its samples' end. `alone` says it is the only one."""
        kind = int(number(tags, codes.SUBFILE))
        kind |= codes.REDUCED * (number(tags, codes.OLD_SUBFILE) == 2)
        kind |= codes.IS_MASK * (number(tags, codes.PHOTOMETRIC) == codes.MASK)
        width, height = (int(number(tags, code)) for code in (codes.WIDTH, codes.HEIGHT))
        unlisted, end, stale = descriptions.planes_behind(tags, alone), 0, False
        for offsets, counts in (pair for pair in codes.DATA if pair[0] in tags):
            starts = tags[offsets].numbers
            lengths = tags[counts].numbers if counts in tags else [reader.length]
            last = max([*map(sum, zip(starts, lengths, strict=False)), 0])
            claimed = last + (unlisted - 1) * sum(lengths)
            # A description copied from a stack claims planes where the file ends, or has tags.
            if claimed > last and (last == reader.length or last <= at < claimed):
                unlisted, claimed, stale = 1, last, True
            end = max(end, int(claimed))
        planes = max(unlisted, int(number(tags, codes.IMAGE_DEPTH)))
        if planes > reader.length:
            raise CutShort
        return DirectoryEntry(at, index, kind, (width, height), planes, stale), end

    for index, (at, tags, last) in enumerate(chain(reader.first, main=True)):
        yield made(at, index, tags, alone=last and not index)
        for start in tags[codes.SUB_DIRECTORIES].numbers if codes.SUB_DIRECTORIES in tags else ():
            for inner_at, inner, _ in chain(int(start), main=False):
                yield made(inner_at, None, inner, alone=False)
