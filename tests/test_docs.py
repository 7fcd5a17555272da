"""The docs' commands run, their links lead somewhere, and the reference is current."""

import doctest
import json
import pathlib
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, SAMPLES, needs_torch

import ungrain
from ungrain.report.catalogue import reference_page

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@each_page
def test_the_examples_run(page):
    """`console` blocks install things or start servers, and have tests of their own."""
    shutil.copytree(SAMPLES, "sample_images")
    for language, runner in (("sh", ["bash", "-eo", "pipefail"]), ("python", [sys.executable])):
        for block in blocks(page, language):
            done = subprocess.run([*runner, "-c", block], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        if path.startswith("https://"):
            continue
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.sub(r"[^\w #\n-]", "", target.read_text("utf-8").lower())
            assert f"#-{anchor}\n" in headings.replace(" ", "-")


@pytest.mark.parametrize(
    "name", ["denoise", "add_noise", "measure", "tune", "estimate", "read", "write"]
)
def test_a_functions_example_runs(name):
    names = {"np": np, "ungrain": ungrain, "pathlib": pathlib}
    test = doctest.DocTestParser().get_doctest(getattr(ungrain, name).__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried > failed == 0


def test_the_reference_is_current():
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == reference_page(), (
        "run: make reference"
    )


def test_the_example_makefile_runs_in_parallel():
    shutil.copytree(SAMPLES, "sample_images")
    Path("Makefile").write_text(blocks(ROOT / "docs" / "pipelines.md", "make")[0])
    subprocess.run(["make", "-j"], check=True, capture_output=True)
    scores = [json.loads(path.read_text())["rows"] for path in Path("work").glob("*.json")]
    assert len(scores) == 3
    assert all(cleaned["mse"] < noisy["mse"] for noisy, cleaned in scores)
    assert subprocess.run(["make", "--question"]).returncode == 0
    shutil.copy("sample_images/text.png", "sample_images/twin.png")
    subprocess.run(["make", "-j"], check=True, capture_output=True)
    assert Path("work/text-noisy.png").read_bytes() != Path("work/twin-noisy.png").read_bytes()


def test_the_citation_and_the_changelog_name_this_version():
    assert f"\nversion: {ungrain.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {ungrain.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@needs_torch
def test_the_recipe_for_fine_tuning_runs():
    page = ROOT / "docs" / "recipes.md"
    shutil.copytree(SAMPLES, "sample_images")
    lines = blocks(page, "console")[0].replace("$ ", "").replace("fine-tuned", "fine-tuned:steps=2")
    subprocess.run(["bash", "-ec", blocks(page, "sh")[0] + lines], check=True, capture_output=True)
    assert len(list(Path("cleaned").iterdir())) == 6
