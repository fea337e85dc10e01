"""Trials over a search space: where they fall, and what is refused."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dosc_env import Range
from dosc_env.errors import InputError
from dosc_env.study.search_space import trials
from dosc_env.study.settings import overlaid


def values(dimension, count):
    return [point["x"] for point in trials({"x": dimension}, count)]


def test_one_range_is_van_der_corputs_sequence():
    assert values(Range(0, 8), 7) == [4, 6, 2, 3, 7, 5, 1]
    assert values(Range(1e-4, 1e4, log=True), 3) == [1, 100, 0.01]


@given(st.floats(-20, 20), st.floats(1e-6, 10), st.booleans(), st.integers(1, 40))
def test_values_are_distinct_and_within_any_range(exponent, width, log, count):
    low = 10**exponent
    found = values(Range(low, low * (1 + width), log=log), count)
    assert len(set(found)) == count and low <= min(found) <= max(found) <= low * (1 + width)


@given(st.integers(1, 30), st.integers(0, 30))
def test_a_larger_budget_keeps_the_trials_of_a_smaller(count, more):
    space = [{"a": Range(0, 1), "b": [1, 2, 3]}, {"c": Range(1, 9, integer=True)}]
    assert trials(space, count + more)[:count] == trials(space, count)


def test_the_points_are_spread_more_evenly_than_chance():
    points = np.array([[p["a"], p["b"]] for p in trials({"a": Range(0, 1), "b": Range(0, 1)}, 63)])
    counts = np.histogram2d(*points.T, bins=4, range=[[0, 1], [0, 1]])[0]
    assert sorted(counts.ravel()) == [3] + [4] * 15


def test_a_finite_space_is_tried_whole_and_once():
    found = trials({"a": [1, 2, 3], "b": ["x", None], "c": np.array([0.5])}, 50)
    assert len({tuple(point.values()) for point in found}) == len(found) == 6
    assert sorted(values(Range(1, 4, integer=True, log=True), 50)) == [1, 2, 3, 4]


def test_what_the_user_has_set_is_left_out():
    space = {"a": [1, 2], "settings": {"guard.allowance": [0.1, 0.2]}}
    assert trials(space, 9, ["a"]) == [{"settings.guard.allowance": x} for x in (0.2, 0.1)]
    assert trials(space, 9, ["a", "settings.guard.allowance"]) == []
    merged = overlaid({"settings": {"k": 1}}, {"settings.guard.allowance": 0.1})
    assert merged == {"settings": {"k": 1, "guard": {"allowance": 0.1}}}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Range(1, 1), "low < high"),
        (lambda: Range(0, 1, log=True), "low > 0"),
        (lambda: Range(0, math.inf), "finite"),
        (lambda: Range(0.5, 3, integer=True), "whole ends"),
        (lambda: values((0, 1), 2), r"Range\(low, high\)"),
        (lambda: values([], 2), "list of the values"),
        (lambda: values([print], 2), "Let a name stand"),
        (lambda: trials("gain", 2), "search_space"),
    ],
)
def test_bad_spaces_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
