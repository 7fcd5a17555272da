"""The corpus is downloaded from a repository on this disk, checked and cut."""

import csv
import hashlib
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import needs, random_image

from training.data import repositories
from training.data.__main__ import main
from training.data.corpus import LIST, CorpusError, read_list

pytestmark = needs("git")
NAMES = "a.png", "sub/b é.png", "c.png"


def git(*arguments, folder="remote/some/pictures"):
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    return subprocess.check_output(["git", "-C", folder, *identity, *arguments], text=True).strip()


def write_list(rows):
    with open("list.csv", "w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


@pytest.fixture
def rows():
    """Three listed pictures of 256 pixels, and one that is not listed, at an earlier commit."""
    folder = Path("remote/some/pictures")
    (folder / "sub").mkdir(parents=True)
    for seed, name in enumerate([*NAMES, "unlisted.png"]):
        Image.fromarray(random_image(256, 256, 3, seed=seed)).save(folder / name)
    git("init", "--quiet")
    git("config", "uploadpack.allowFilter", "true")
    git("config", "uploadpack.allowAnySHA1InWant", "true")
    git("add", ".")
    git("commit", "--quiet", "-m", "pictures")
    rows = [
        {
            "number": number,
            "repository": "some/pictures",
            "commit": git("rev-parse", "HEAD"),
            "path": name,
            "sha256": hashlib.sha256((folder / name).read_bytes()).hexdigest()[:16],
            "kind": "texture",
            "part": "training",
            "reduction": 1,
        }
        for number, name in enumerate(NAMES)
    ]
    git("rm", "--quiet", "a.png")
    git("commit", "--quiet", "-m", "later")
    write_list(rows)
    return rows


def download():
    return main(
        ["--list", "list.csv", "--remote", f"{Path('remote').resolve().as_uri()}/{{repository}}"]
    )


def assert_all_are_cut():
    for number in range(3):
        crop = Image.open(f"build/corpus/training/texture/{number}.png")
        np.testing.assert_array_equal(crop, random_image(256, 256, 3, seed=number))


def test_it_downloads_the_listed_files_and_no_others(rows):
    assert download() == 0
    assert_all_are_cut()
    listing = "rev-list", "--objects", "--missing=print", rows[0]["commit"]
    absent = git(*listing, folder="build/corpus/downloads/some+pictures").count("?")
    assert absent == 1


def test_a_broken_download_resumes_where_it_stopped(rows, monkeypatch, capsys):
    real, fetches = repositories._git, []

    def breaking(directory, *arguments):
        if arguments[0] == "fetch":
            fetches.append(arguments[-1])
            if len(fetches) == 3:
                raise CorpusError("the connection was lost")
        return real(directory, *arguments)

    monkeypatch.setattr(repositories, "FILES_PER_FETCH", 1)
    monkeypatch.setattr(repositories, "_git", breaking)
    assert download() == 1
    assert "connection was lost" in capsys.readouterr().err
    assert download() == 0
    assert_all_are_cut()
    # The commit and each of three files were fetched once, and the broken fetch again.
    assert (len(fetches), len(set(fetches))) == (5, 4)
    shutil.move("remote", "gone")
    assert download() == 0


def test_a_folder_of_clones_serves_too(rows):
    git("clone", "--quiet", "remote/some/pictures", "clones/some+pictures", folder=".")
    assert main(["--list", "list.csv", "--clones", "clones"]) == 0
    assert_all_are_cut()


def test_a_picture_with_another_checksum_is_named_and_the_others_are_cut(rows, capsys):
    write_list([rows[0] | {"sha256": "00"}, *rows[1:]])
    assert main(["--list", "list.csv", "--clones", "remote"]) == 1
    assert "a.png: its checksum" in capsys.readouterr().err
    assert sorted(path.name for path in Path("build/corpus").rglob("*.png")) == ["1.png", "2.png"]


def test_the_shipped_list_credits_every_picture_that_needs_it():
    with LIST.open(encoding="utf-8") as file:
        listed = list(csv.DictReader(file))
    asks = ("BY", "MIT", "BSD", "credit")
    assert [
        x["path"] for x in listed if any(a in x["licence"] for a in asks) and not x["credit"]
    ] == []
    assert len({picture.number for picture in read_list()}) == len(listed)
