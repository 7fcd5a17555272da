"""`preview`, and the pictures of `denoise`."""

import base64
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageOps
from running import on_a_terminal, run
from support import random_image, tree

import ungrain
from ungrain.engine import Settings
from ungrain.image.page import Metadata, Page
from ungrain.image.raster import InMemory
from ungrain.image.stack import Stack
from ungrain.report.changes import before_and_after
from ungrain.report.display import Display
from ungrain.specs.rows import parse_rows
from ungrain.study.crop import Crop, most_informative
from ungrain.study.preview import filtered_crops


def holds(path, pixels, zoom=1):
    """Whether the picture has every row of these grey pixels."""
    sheet = np.asarray(Image.open(path).convert("L")).tobytes()
    return all(row.repeat(zoom).tobytes() in sheet for row in np.asarray(pixels))


def test_each_crop_is_the_full_runs_at_full_size(camera):
    # Only the left is noisy, so a crop that measured its own noise would differ.
    noisy = np.hstack([ungrain.add_noise(camera[:200, :220], "gaussian"), camera[:200, 220:300]])
    ungrain.write("a.png", noisy)
    specs = ["nlm", "fuels:passes=2", "median:size=3", "median:size=5"]
    done = run(
        "preview a.png -f nlm -f fuels:passes=2 -f median:size=3/5 --crop 230,90,48,40 -o l.png"
    )
    assert done.out.splitlines()[1:] == specs
    for spec in ("none", *specs):
        assert holds("l.png", ungrain.denoise(noisy, spec)[90:130, 230:278])
    assert not holds("l.png", ungrain.denoise(noisy[90:130, 230:278], "nlm")[10:-10, 10:-10])


def test_the_ladder_is_of_autos_strengths_and_a_pipe_gets_no_escape_code(pair):
    done = run("preview noisy.pgm --crop 9,9,16")
    assert re.findall(r"^auto:strength=(.*)", done.out, re.M) == ["0.5", "1", "1.5", "2", "3"]
    assert "auto:grain=0.4" in done.out.splitlines()
    assert "add -o" in done.err
    shown = run("denoise noisy.pgm -o c.pgm -f box --show")
    assert "--sheet" in shown.err
    assert "\x1b" not in done.out + done.err + shown.out + shown.err


def test_a_preview_reads_no_more_of_a_larger_picture():
    class Counted(InMemory):
        pixels_read = 0

        def read(self, rows, columns=slice(None)):
            part = super().read(rows, columns)
            self.pixels_read += part.size
            return part

    def cost(side):
        page = Page.of(Counted(np.tile(random_image(500, 500), (side // 500, side // 500))))
        crop = most_informative(page, 64)
        Display.of(page)
        list(
            filtered_crops(
                Stack([page]),
                0,
                parse_rows(["rational", "box:size=51,passes=3"]),
                crop,
                Settings(jobs=1),
                None,
            )
        )
        return page.raster.pixels_read

    assert cost(5000) < 1.2 * cost(1000)


def test_the_crop_has_detail_and_not_just_noise_or_holes():
    pixels = np.random.default_rng(0).normal(0.5, 0.05, (448, 448)).astype(np.float32)
    pixels[:128] = np.nan
    pixels[330:360, 70:90] += 0.3
    assert most_informative(Page.of(pixels), 64) == Crop(64, 320, 64, 64)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_crop_is_placed_as_a_viewer_shows_the_picture(orientation):
    pixels = random_image(20, 30)
    image = Image.fromarray(pixels)
    image.getexif()[274] = orientation
    page = replace(Page.of(pixels), metadata=Metadata(orientation=orientation))
    np.testing.assert_array_equal(
        Crop(3, 5, 7, 4).cut(page).raster.whole()[:, :, 0],
        ImageOps.exif_transpose(image).crop((3, 5, 10, 9)),
    )


def test_what_was_removed_has_the_gain_that_is_stated():
    after = random_image(40, 40, top=200) + 20
    removed = np.random.default_rng(1).integers(-6, 7, after.shape)
    preview = before_and_after("", "", Page.of((after + removed).astype(np.uint8)), Page.of(after))
    column = preview.block.columns[2]
    assert "10×" in column.label
    for panel in column.panels:
        np.testing.assert_array_equal(panel.pixels[:, :, 0], 128 + 10 * removed)


@pytest.mark.parametrize("output", ["-o c.pgm", "--in-place", "-o c.png --depth 16"])
def test_the_sheet_has_true_pixels_before_and_after(pair, output):
    run(f"denoise noisy.pgm {output} -f median --sheet s.png --crop 10,20,100,50")
    for image in (pair[1], ungrain.denoise(pair[1], "median")):
        assert holds("s.png", image[20:70, 10:110], zoom=4)


def test_a_pipe_is_seen_and_left_as_it_is(cli, pair):
    data = Path("noisy.pgm").read_bytes()
    plain = ("denoise", "-", "-o", "-", "-f", "box")
    assert (
        cli(*plain, "--sheet", "s.png", "--show", stdin=data).stdout
        == cli(*plain, stdin=data).stdout
    )
    assert holds("s.png", pair[1], zoom=3)


def test_a_stack_shows_its_first_page_and_keeps_the_rest():
    pages = random_image(3, 20, 20)
    ungrain.write("a.tif", pages)
    run("denoise a.tif -o c.tif -f median --report r.html")
    np.testing.assert_array_equal(ungrain.read("c.tif"), ungrain.denoise(pages, "median"))
    assert "a.tif, page 1 of 3" in Path("r.html").read_text()


@pytest.mark.parametrize("how", ["-j 1", "-j 2", "--sequence"])
def test_a_batch_shares_a_sheet_or_has_one_each(how):
    for seed in range(10):
        ungrain.write(f"in/{seed}.png", random_image(10, 10, seed=seed))
    done = run(f"denoise in -o out -f box {how} --report r.html --sheet sheets/")
    assert "8 of the 10" in done.err
    assert Path("r.html").read_text().count('<template class="gallery"') == 8
    assert list(tree("sheets")) == list(tree("out")) == list(tree("in"))
    assert holds("sheets/4.png", ungrain.read("out/4.png"), zoom=40)


def test_a_failed_file_does_not_take_the_others_sheet(pair):
    Path("bad.png").write_text("no")
    run("denoise bad.png noisy.pgm -o out/ -f box --sheet s.png -j 1", code=1)
    assert holds("s.png", pair[1], zoom=3)


@pytest.mark.parametrize(
    "line",
    [
        "denoise noisy.pgm --in-place --sheet noisy.pgm",
        "denoise noisy.pgm -o c.png --sheet c.png",
        "denoise noisy.pgm -o c.png --report clean.pgm",
        "denoise noisy.pgm -o c.png --sheet s.xyz",
        "denoise noisy.pgm -o c.png -f box --sheet s.png --crop 500,0",
        "denoise noisy.pgm -o c.png --crop 0,0",
        "preview noisy.pgm -o noisy.pgm",
        "preview .",
    ],
)
def test_a_picture_that_cannot_be_made_is_refused_and_nothing_is_written(pair, line):
    before = tree(".")
    run(line, code=2)
    assert tree(".") == before


@pytest.mark.parametrize(
    ("env", "answer", "sign"),
    [
        ({"TERM": "xterm-kitty"}, b"\x1b[?62c", "\x1b_G"),
        ({"TERM_PROGRAM": "iTerm.app"}, b"\x1b[?62;4c", "\x1b]1337;File="),
        ({}, b"\x1b[6;16;8t\x1b[?62;4;22c", "\x1bP"),
        ({}, b"\x1b[?64;42c", "▀"),
        ({"TMUX": "1", "KITTY_WINDOW_ID": "1"}, b"\x1b[?62;4c", "▀"),
    ],
)
def test_each_terminal_gets_its_own_protocol(pair, env, answer, sign):
    screen = on_a_terminal("preview noisy.pgm -f median", answer=answer, **env)
    assert {each for each in ("\x1b_G", "\x1b]1337;File=", "\x1bP", "▀") if each in screen} == {
        sign
    }
    assert re.search(r"input +median", screen)
    if sign == "\x1b_G":
        png = base64.b64decode("".join(re.findall(r"\x1b_G[^;]*;([^\x1b]{1,4096})\x1b\\", screen)))
        assert holds(io.BytesIO(png), ungrain.denoise(pair[1], "median"))


@pytest.mark.parametrize("columns", [40, 160])
def test_half_blocks_fill_the_width_and_no_more(pair, columns):
    screen = on_a_terminal("compare clean.pgm noisy.pgm -f box --show", columns, TMUX="1")
    widths = [len(re.sub(r"\x1b\[[\d;]*m", "", line)) for line in screen.splitlines()]
    assert "▀" in screen
    assert 0.9 * columns < max(widths) <= columns


@pytest.mark.parametrize(("columns", "lines"), [(80, 24), (120, 30), (200, 50)])
@pytest.mark.parametrize("line", ["preview a.png", "denoise a.png -o b.png -f box --show"])
def test_the_pictures_and_their_labels_fit_the_terminals_height(chelsea, line, columns, lines):
    ungrain.write("a.png", chelsea)
    screen = on_a_terminal(f"{line} -q", columns, lines=lines, TMUX="1")
    assert 0.6 * lines < len(screen.splitlines()) < lines
    assert ("auto:grain=0.4" if "preview" in line else "removed") in screen


def test_a_preview_changes_only_what_the_mask_allows(pair):
    ungrain.write("mask.png", np.uint8(255 * (np.indices((128, 128))[1] > 40)))
    run("preview noisy.pgm -f median --mask mask.png --crop 16,16,48 -o l.png")
    run("denoise noisy.pgm -f median --mask mask.png -o masked.png")
    assert holds("l.png", ungrain.read("masked.png")[16:64, 16:64])
    assert not holds("l.png", ungrain.denoise(pair[1], "median")[16:64, 16:64])


@pytest.mark.parametrize(
    "line",
    [
        "preview s.tif -f box -o l.png",
        "denoise s.tif -o o.tif -f box --sheet l.png",
        "denoise frames -o o/ --sequence -f box --sheet l.png",
        "compare s.tif s.tif -f box --sheet l.png",
    ],
)
def test_page_chooses_the_page_that_is_shown(line):
    stack = random_image(3, 400, 400)
    ungrain.write("s.tif", stack)
    for number, page in enumerate(stack, 9):
        ungrain.write(f"frames/{number}.png", page)
    side = {"preview": 256, "denoise": 400, "compare": 256}[line.split()[0]]
    run(f"{line} --crop 0,0,{side} --page 2")
    assert [holds("l.png", page[:side, :side]) for page in stack] == [False, True, False]
    assert "no page 4; the last is 3" in run(f"{line} --page 4", code=2).err


def test_a_report_on_deep_data_gives_its_figures_in_the_files_own_units():
    noisy = np.random.default_rng(0).normal(3000, 60, (96, 96)).astype(np.uint16)
    ungrain.write("a.tif", noisy)
    said = run("denoise a.tif -o b.tif --report r.html").err
    assert float(re.search(r"of about (\d+) in its own units", said)[1]) == pytest.approx(
        60, rel=0.1
    )
    pages = (Page.of(np.asarray(x)) for x in (noisy, ungrain.read("b.tif")))
    removed = before_and_after("", "", *pages).block.columns[2].caption
    assert float(removed.removesuffix(" in its own units, RMS")) == pytest.approx(60, rel=0.1)
