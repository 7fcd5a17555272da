"""Reads the corpus's pictures out of git repositories, which it downloads if need be."""

from __future__ import annotations

import hashlib
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from training.data.corpus import CorpusError, Picture

GITHUB = "https://github.com/{repository}.git"
FILES_PER_FETCH = 50
"""The number of files in one `git fetch`, and so the most that a broken download loses."""


def _git(directory: Path, *arguments: str) -> bytes:
    """Run git on this git directory, and return what it prints."""
    # A repository that has gone private must be an error, and not a prompt for a password.
    environment = os.environ | {"GIT_TERMINAL_PROMPT": "0"}
    command = "git", "--git-dir", directory, *arguments
    done = subprocess.run(command, capture_output=True, env=environment)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise CorpusError(f"git {arguments[0]} failed: {said[0] if said else done.returncode}")
    return done.stdout


def find_clone(clones: Path, repository: str) -> Path:
    """The git directory of OWNER/NAME in a folder of clones, bare or not.

    The clone may be named OWNER+NAME, OWNER/NAME or NAME, and may lie two folders further down.
    """
    owner, name = repository.split("/")
    for folder in clones / f"{owner}+{name}", clones / owner / name, clones / name:
        for pattern in "HEAD", "*/HEAD", "*/*/HEAD":
            for head in sorted(folder.glob(pattern)):
                if (head.parent / "objects").is_dir():
                    return head.parent
    raise CorpusError(f"{clones} holds no clone named {owner}+{name}")


def download(pictures: Sequence[Picture], downloads: Path, remote: str = GITHUB) -> Path:
    """Fetch these pictures, all of one commit, into a bare repository, and return its path.

    Only the commit's tree and the listed files are transferred. What an earlier call fetched is not
    fetched again. `remote` is the address, with `{repository}` in place of OWNER/NAME.
    """
    repository, commit = pictures[0].repository, pictures[0].commit
    directory = downloads / repository.replace("/", "+")
    directory.mkdir(parents=True, exist_ok=True)
    _git(directory, "init", "--quiet", "--bare")
    _git(directory, "config", "remote.origin.url", remote.format(repository=repository))
    fetch = "fetch", "--quiet", "--no-tags", "--filter=blob:none"
    branch = f"refs/heads/at-{commit}"
    if not _git(directory, "for-each-ref", branch):
        _git(directory, *fetch, "--depth=1", "origin", f"{commit}:{branch}")

    objects = _git(directory, "rev-list", "--objects", "--missing=print", commit).splitlines()
    absent = {line[1:].decode() for line in objects if line.startswith(b"?")}
    paths = {picture.path for picture in pictures}
    wanted = []
    for entry in _git(directory, "ls-tree", "-r", "-z", commit).split(b"\0")[:-1]:
        about, path = entry.decode(errors="replace").split("\t", 1)
        if path in paths and (blob := about.split()[2]) in absent:
            wanted.append(blob)
    # Without this, the server assumes that whoever has the commit has its files too.
    _git(directory, "config", "fetch.negotiationAlgorithm", "noop")
    for start in range(0, len(wanted), FILES_PER_FETCH):
        _git(directory, *fetch, "origin", *wanted[start : start + FILES_PER_FETCH])
    return directory


def read_picture(directory: Path, picture: Picture) -> bytes:
    """The bytes of a picture's file in this git directory, checked against the list's checksum."""
    data = _git(directory, "cat-file", "blob", f"{picture.commit}:{picture.path}")
    if not hashlib.sha256(data).hexdigest().startswith(picture.sha256):
        raise CorpusError("its checksum is not the one in the list")
    return data
