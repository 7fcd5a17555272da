import csv
import io
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from support import needs

import ungrain
from ungrain.report import plots

AWKWARD = {
    "<b>&.png": r"\textless{}b\textgreater{}\&.png",
    "[red]x.png": "{[}red{]}x.png",
    "=1+1.png": "=1+1.png",
    "a_b%|.png": r"a\_b\%\textbar{}.png",
}
in_chromium = needs("chromium", "chromedriver")


@pytest.fixture
def awkward(pair):
    """The arguments of a comparison with a row for each awkward name."""
    for name in AWKWARD:
        ungrain.write(name, pair[1])
    return [
        "compare",
        "<b>&.png",
        "noisy.pgm",
        "-f",
        "none",
        *(f"--result={name}" for name in AWKWARD),
    ]


def test_names_stay_text(cli, awkward):
    table, markdown, latex, commas = (
        cli(*awkward, "--format", f).out for f in ("table", "markdown", "latex", "csv")
    )
    page = MarkdownIt().enable("table").render(markdown)
    for name, escaped in AWKWARD.items():
        assert f"\n{name} " in table
        assert (
            f"<td>{name.replace('&', '&amp;').replace('<', '&lt;').replace('>', '&gt;')}</td>"
            in page
        )
        assert f"\n{escaped} & " in latex
    assert [row["filter"] for row in csv.DictReader(io.StringIO(commas))][1:] == [
        "<b>&.png",
        "[red]x.png",
        "'=1+1.png",
        "a_b%|.png",
    ]


def test_the_sheet_shows_true_pixels_of_the_crop(cli, pair):
    cli(
        "compare",
        "clean.pgm",
        "noisy.pgm",
        "-f",
        "median",
        "--sheet",
        "s.png",
        "--crop",
        "10,20,32,32",
    )
    sheet = np.asarray(Image.open("s.png").convert("L")).tobytes()
    for image in (*pair, ungrain.denoise(pair[1], "median")):
        assert image[30, 10:42].repeat(8).tobytes() in sheet


def test_the_sheet_stretches_narrow_data(cli, pair):
    for name, image in zip(("clean.png", "noisy.png"), pair, strict=True):
        ungrain.write(name, image.astype(np.uint16) + 33000)
    cli("compare", "clean.png", "noisy.png", "-f", "median", "-f", "box", "--sheet", "s.png")
    assert np.asarray(Image.open("s.png").convert("L"))[130:360, 20:260].std() > 40


def test_plots_name_their_axes_and_lines(cli, pair):
    cli("tune", "noisy.pgm", "--reference", "clean.pgm", "-f", "rational", "--plot", "t.svg")
    cli("compare", "clean.pgm", "-n", "gaussian", "-f", "median", "-f", "box", "--plot", "c.svg")
    for name, labels in (
        ("t.svg", ["w", "k", "passes"]),
        ("c.svg", ["sigma of gaussian", "median", "box", "MSE"]),
    ):
        assert all(f"<!-- {label} -->" in Path(name).read_text() for label in labels)


def test_without_matplotlib_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ungrain.UsageError, match=r"pip install '\.\[plot\]'"):
        plots.check_plot("a.png")


@pytest.fixture(scope="module")
def browser():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync window-size=1100,1000"
    for flag in [
        *flags.split(),
        "host-resolver-rules=MAP * ~NOTFOUND",
        *["no-sandbox"] * (os.geteuid() == 0),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def visit(browser, name):
    browser.get(Path(name).resolve().as_uri())
    assert browser.get_log("browser") == []
    return lambda selector: browser.find_elements("css selector", selector)


@in_chromium
def test_the_page_works_by_keyboard_alone(cli, pair, browser):
    cli(
        "compare",
        "clean.pgm",
        "noisy.pgm",
        "-f",
        "box:size=9",
        "-f",
        "median",
        "--report",
        "r.html",
    )
    find = visit(browser, "r.html")

    def press(*keys):
        ActionChains(browser).send_keys(*keys).perform()

    def on_screen():
        return np.asarray(Image.open(io.BytesIO(find(".pair")[0].screenshot_as_png)).convert("L"))

    assert "ungrain compare clean.pgm noisy.pgm" in find(".command")[0].text
    press(Keys.TAB * 4, Keys.DOWN, Keys.TAB * 2, Keys.END)
    np.testing.assert_array_equal(on_screen()[4:-4:2, 4:-4:2], pair[1][2:-2, 2:-2])
    press(Keys.HOME, Keys.TAB, "+")
    median = ungrain.denoise(pair[1], "median")
    np.testing.assert_array_equal(
        on_screen()[8:-8, 8:-8], median[2:-2, 2:-2].repeat(4, 0).repeat(4, 1)
    )
    find("[name=residual]")[0].send_keys(Keys.SPACE)
    assert (
        np.corrcoef(
            on_screen()[8:-8:4, 8:-8:4].ravel(),
            (pair[1] - median.astype(float))[2:-2, 2:-2].ravel(),
        )[0, 1]
        > 0.95
    )

    for order in (1, -1):
        find("thead button")[1].send_keys(Keys.ENTER)
        errors = [float(cell.text) for cell in find("tbody td:nth-child(2)")]
        assert errors[::order] == sorted(errors)


@in_chromium
def test_names_stay_text_on_the_page(cli, awkward, browser):
    cli(*awkward, "--report", "r.html")
    find = visit(browser, "r.html")
    assert [cell.text for cell in find("tbody th")] == ["none", *AWKWARD]
    assert not find("b")


@in_chromium
def test_a_papers_page_has_its_tables_and_residuals(cli, browser):
    cli("reproduce", "seemann", "--report", "r.html")
    find = visit(browser, "r.html")
    assert len(find("table")) == 2
    assert len(find("[name=right] option")) == 22
