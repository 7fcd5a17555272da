"""`frozen` against the dataclass that it stands for."""

import dataclasses
import pickle

import pytest

from ungrain import Span
from ungrain.image.frozen import frozen


def defined(decorator):
    @decorator
    class Place:
        row: int
        name: str = "a"
        notes: list = dataclasses.field(default_factory=list, compare=False, repr=False)

    return Place


def behaviour(place):
    one = place(1, notes=[2])
    others = place(1), place(2), place(1, "b"), (1, "a")
    return repr(one), hash(one), [one == other for other in others], dataclasses.asdict(one)


def test_it_compares_hashes_and_prints_alike():
    assert behaviour(defined(frozen)) == behaviour(defined(dataclasses.dataclass(frozen=True)))


def test_it_is_frozen_and_can_be_sent_to_a_worker():
    span = Span(1, 2)
    assert pickle.loads(pickle.dumps(span)) == span
    with pytest.raises(dataclasses.FrozenInstanceError):
        span.low = 0
