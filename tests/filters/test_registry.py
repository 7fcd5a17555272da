"""What every filter must do. A new one is covered as soon as it is declared."""

import numpy as np
import pytest
from support import FILTER_NAMES, random_image, runnable

import ungrain
from ungrain import core
from ungrain.engine import tile_cache, tiles
from ungrain.specs.registry import FILTERS
from ungrain.specs.saved import parse_filters
from ungrain.specs.spec import text_of

pytestmark = pytest.mark.parametrize("name", FILTER_NAMES)
NETWORKS = {"learned", "repair", "nl-ridge", "blind", "auto", "fine-tuned", "dust", "descreen"}
# By their definition these map a flat image to a flat one, at whatever level the fit gave.
FITTED_LEVELS = {"polynomial", "fitted-rational"}


@pytest.fixture(scope="module", params=["grey", "colour"])
def image(request, camera, chelsea):
    clean = camera[100:171, 190:283] if request.param == "grey" else chelsea[90:141, 140:203]
    return ungrain.add_noise(clean, "gaussian:sigma=15+salt-pepper:amount=0.02")


@pytest.mark.parametrize("value", [0, 77, 255])
def test_flat_stays_flat(name, value):
    result = ungrain.denoise(np.full((13, 17), value, np.uint8), runnable(name))
    assert np.ptp(result) == 0
    assert result[0, 0] == value or name in FITTED_LEVELS


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (3, 1, 3)])
def test_tiny_images_keep_their_size(name, shape):
    tiny = random_image(*shape)
    result = ungrain.denoise(tiny, runnable(name))
    assert (result.shape, result.dtype) == (shape, np.uint8)
    if shape == (1, 1):
        assert result == tiny or name in FITTED_LEVELS


def test_the_input_is_not_modified(name, image):
    floats = image.astype(np.float32)
    result = ungrain.denoise(floats, runnable(name), peak=255)
    np.testing.assert_array_equal(floats, image)
    assert not np.shares_memory(result, floats)


@pytest.mark.parametrize("border", ["mirror", "wrap"])
def test_tiles_and_threads_change_no_byte(name, image, border, monkeypatch):
    whole = ungrain.denoise(image, runnable(name), border=border, jobs=1)
    monkeypatch.setattr(tiles, "grid", lambda h, w, *_: (tiles.cut(h, 3), tiles.cut(w, 2)))
    monkeypatch.setattr(tile_cache, "MOST_HELD_BYTES", 0)
    one, three = (ungrain.denoise(image, runnable(name), border=border, jobs=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)
    if name in NETWORKS:
        # BLAS may round the last columns of a product differently; tiles never vary in real use.
        assert np.abs(one.astype(int) - whole).max() <= 1
        assert np.mean(one != whole) < 0.001
    else:
        np.testing.assert_array_equal(one, whole)


def test_8_and_16_bits_agree_within_a_level(name, image):
    deep = ungrain.denoise(image.astype(np.uint16) * 257, runnable(name))
    assert np.abs(deep / 257 - ungrain.denoise(image, runnable(name))).max() <= 1


@pytest.mark.parametrize("narrow", [False, True])
def test_signed_and_unsigned_samples_give_the_same_result(name, image, narrow):
    unsigned = image * np.uint16(4) + np.uint16(30000) if narrow else image * np.uint16(257)
    signed = (unsigned - 32768.0).astype(np.int16)
    gap = (
        ungrain.denoise(signed, runnable(name))
        + 32768.0
        - ungrain.denoise(unsigned, runnable(name))
    )
    assert np.abs(gap).mean() < 0.05 * (4 if narrow else 257)


@pytest.mark.skipif(core.kernels is None, reason="the compiled core is not built")
def test_the_core_changes_no_bit(name, image, monkeypatch):
    floats = image.astype(np.float32) / 255
    fast = ungrain.denoise(floats, runnable(name))
    monkeypatch.setattr(core, "kernels", None)
    np.testing.assert_array_equal(fast, ungrain.denoise(floats, runnable(name)))


def test_one_nan_stays_and_spoils_no_neighbour(name):
    image = np.full((21, 21), 0.25, np.float32)
    expected = ungrain.denoise(image, runnable(name))
    image[10, 10] = expected[10, 10] = np.nan
    np.testing.assert_array_equal(ungrain.denoise(image, runnable(name)), expected)


def test_one_huge_sample_spoils_nothing_out_of_reach(name):
    image = np.full((12, 200), 0.25, np.float32)
    image[5, 5] = 1e8
    result = ungrain.denoise(image, runnable(name))
    assert np.isfinite(result).all()
    np.testing.assert_allclose(
        result[:, 100:], result[0, -1] if name in FITTED_LEVELS else 0.25, rtol=1e-6
    )


def test_the_printed_spec_gives_the_same_pixels(name, image):
    printed = text_of(parse_filters(runnable(name)))
    np.testing.assert_array_equal(
        ungrain.denoise(image, printed), ungrain.denoise(image, runnable(name))
    )


def test_it_is_documented(name):
    entry = FILTERS[name]
    assert entry.summary.endswith(".")
    assert "\n\n" in entry.description
    assert all(parameter.about.help.endswith(".") for parameter in entry.parameters.values())
