from typing import NamedTuple

import numpy as np
from numpy.testing import assert_array_equal

from agents.distributed.messages import Layout, Need, average, exact_broadcast, tracked_sum


class Inner(NamedTuple):
    matrix: np.ndarray
    nothing: np.ndarray


class Outer(NamedTuple):
    number: np.ndarray
    inner: np.ndarray
    model: np.ndarray


INNER = Layout(Inner, matrix=tracked_sum(2, 3), nothing=average(0))
OUTER = Layout(Outer, number=average(), inner=INNER, model=exact_broadcast(2))


def test_unpacking_undoes_packing_through_nested_layouts():
    matrix = np.arange(24.0).reshape(4, 2, 3)
    sent = Outer(np.arange(4.0), INNER.pack(Inner(matrix, np.empty((4, 0)))), np.ones((4, 2)))
    heard = OUTER.unpack(OUTER.pack(sent))
    assert_array_equal(heard.number, sent.number)
    assert_array_equal(heard.model, sent.model)
    assert_array_equal(INNER.unpack(heard.inner).matrix, matrix)


def test_each_field_has_its_name_its_need_and_its_columns():
    assert list(OUTER.fields()) == [
        ("number", Need.AVERAGE, slice(0, 1)),
        ("inner.matrix", Need.TRACKED_SUM, slice(1, 7)),
        ("model", Need.EXACT_BROADCAST, slice(7, 9)),
    ]
