import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FILTER_NAMES, ROOT, mutations, random_image

import ungrain
from ungrain import FileError, UngrainError, UsageError
from ungrain.specs import saved
from ungrain.specs.declarations import Span
from ungrain.specs.registry import FILTERS
from ungrain.specs.saved import parse_filters
from ungrain.specs.spec import Step, parse_noises, parse_steps, text_of
from ungrain.specs.weights import Weights

VERSION_1 = ROOT / "tests" / "data" / "filter-v1.json"


def test_names_ignore_case_and_underscores_and_a_plus_may_be_in_a_number():
    chain = parse_filters("Switching_Median:THRESHOLD=1e+2+rational:k=+1E-3, passes=2")
    assert (
        text_of(chain)
        == "switching-median:size=3,threshold=100,passes=1+rational:w=0.16,k=0.001,passes=2"
    )


def test_searches():
    step = parse_filters("acwm:sigma=0.5..1e+2,size=3..7,t=1/4", searchable=True)[0]
    assert step.searches == {"sigma": Span(0.5, 100), "size": (3, 5, 7), "t": (1, 4)}


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("medain", "Did you mean 'median'"),
        ("median:sise=3", "Did you mean 'size'"),
        ("median:w=1", "a key of rational"),
        ("median:size=4", "try 3 or 5"),
        ("median:size=100001", "from 1 to 1023"),
        ("median:passes=0", "from 1 to 100"),
        ("box:passes=100+box:passes=100+box", "at most 200"),
        ("median:size=3.5", "whole number"),
        ("median:shape=dsk", "Did you mean 'disk'"),
        ("median:size=3,size=5", "twice"),
        ("median:5", "key=value"),
        ("median+", "name is missing"),
        ("rational:k=nan", "a number"),
        ("rational:k=0.1..1", "tune"),
        ("alpha-trimmed:trim=5", "from 0 to 4"),
        ("polynomial:kernels=10", "9 or 17"),
        ("stack", "ungrain tune NOISY -f stack --reference"),
    ],
)
def test_a_wrong_spec_says_the_way_out(spec, advice):
    with pytest.raises(UsageError, match=advice):
        ungrain.denoise(random_image(3, 3), spec)


def values_of(parameter):
    low, high = parameter.about.bounds
    if parameter.kind is str:
        return st.sampled_from(parameter.choices)
    if parameter.kind is tuple:
        return st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1).map(tuple)
    if parameter.kind is float:
        return st.floats(low, high)
    return st.integers(low, high).map(lambda n: n | parameter.about.odd)


@st.composite
def steps(draw):
    entry = FILTERS[draw(st.sampled_from([name for name in FILTER_NAMES if name != "none"]))]
    optional = {k: values_of(p) for k, p in entry.parameters.items() if p.kind is not Weights}
    return Step(entry, draw(st.fixed_dictionaries({}, optional=optional)))


@given(st.lists(steps(), min_size=1, max_size=3))
def test_a_spec_survives_printing(chain):
    again = parse_steps(text_of(chain))
    assert [(s.entry, s.values) for s in again] == [(s.entry, s.values) for s in chain]


@given(
    st.one_of(
        mutations(b"rational:w=0.16,k=1e-3..1+median:size=3/5,shape=x"),
        mutations(b"contaminated:lambda=0.2,snr=9+poisson"),
    )
)
def test_a_mutated_spec_gives_a_chain_or_our_error(data):
    for parse in (parse_noises, lambda text: parse_filters(text, searchable=True)):
        with contextlib.suppress(UngrainError):
            assert parse(data.decode("latin-1"))


def test_a_version_1_file_opens_whole():
    chain = parse_filters(f"@{VERSION_1}")
    assert text_of(chain) == (
        "switching-median:size=3,threshold=35.5,passes=1+stack:coefficients=56:146,passes=1+"
        "polynomial:kernels=9,constraint=laplace,coefficients=0.125:-0.5:0:0:0:0:0:0:0,passes=1"
    )
    assert json.loads(saved.dumps(chain)) == json.loads(VERSION_1.read_text())


def test_a_version_may_be_written_as_a_float():
    assert saved.loads(b'{"version": 1.0, "spec": "box"}', "f.json") == parse_steps("box")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_that_an_editor_saved_loads_the_same(encoding):
    Path("a+b é.json").write_bytes(VERSION_1.read_text().replace("\n", "\r\n").encode(encoding))
    image = random_image(9, 9)
    expected = ungrain.denoise(image, ["box", f"@{VERSION_1}", "median"])
    np.testing.assert_array_equal(ungrain.denoise(image, "box+@a+b é.json+median"), expected)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('{"version": 2, "anything": 1}', "upgrade ungrain"),
        ('{"version": true, "spec": "median"}', "version must be a whole number"),
        ('{"version": 1, "spec": "med', "damaged"),
        ('{"version": 1, "spec": "stack"}', "lacks its coefficients"),
        ('{"version": 1, "spec": "polynomial", "coefficients": [[1, 2]]}', "needs 17"),
        ('{"version": 1, "spec": "stack", "coefficients": [[NaN]]}', "finite"),
        ('{"version": 1, "spec": "@f.json"}', "damaged"),
        ("[" * 100_000, "damaged"),
        ("", "damaged"),
    ],
    ids=range(9),
)
def test_a_bad_saved_file_gets_a_clear_error(text, advice):
    Path("f.json").write_text(text)
    with pytest.raises(FileError, match=f"f.json: .*{advice}"):
        parse_filters("@f.json")


@given(mutations(VERSION_1.read_bytes()))
def test_a_mutated_saved_file_round_trips_or_gives_our_error(data):
    with contextlib.suppress(FileError):
        chain = saved.loads(data, "f.json")
        assert text_of(saved.loads(saved.dumps(chain), "f.json")) == text_of(chain)
