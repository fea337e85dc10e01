"""Tables that are read in several blocks, and cells that are read a column at a time."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dosc_env.errors import InputError, InputWarning
from dosc_env.readers.cells import value_of, values_of
from dosc_env.readers.files import read_file
from dosc_env.readers.options import Need, Options
from dosc_env.readers.texts import BLOCK, Texts

ROWS = 2 * BLOCK + 10
LATE = ROWS - 5
VALUES = np.random.default_rng(0).normal(size=(ROWS, 2)).round(6)


@pytest.fixture
def lines():
    times = (np.datetime64("2026-01-01T23:00:00") + np.arange(ROWS)).astype(str)
    return [f"{time},{a:.6f},{b:.6f}" for time, (a, b) in zip(times, VALUES, strict=True)]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wind.csv"


def write(path, lines):
    path.write_text("\n".join(["time,north,east", "", *lines]), encoding="utf-8")


def read(path, **options):
    return read_file(path, Options(**options), Need("w", 2, "recording"))


@given(st.lists(st.text("0019.,-+−e '\u00a0x٣", max_size=8)), st.sampled_from(".,"))
def test_a_column_reads_as_its_cells_do(cells, mark):
    cells += ["1,234", "0,234", "01.234", "1e999", "1" + "0" * 200, "0." + "0" * 200 + "1"]
    expected = np.array([value_of(cell, mark) for cell in cells], float)
    assert_array_equal(values_of(Texts.of(cells), mark), expected)


def test_quoted_and_padded_rows_keep_their_places(path, lines):
    lines[7] = lines[7].replace(",", " ,\u00a0")
    lines[LATE] = '"' + lines[LATE].replace(",", '","') + '"'
    write(path, lines)
    reading = read(path)
    assert_array_equal(reading.values, VALUES)
    assert "the clock is regular, with a step of 1 s" in reading.notes


def test_a_late_gap_is_named_or_filled(path, lines):
    lines[LATE] = lines[LATE].rpartition(",")[0] + ",M"
    write(path, lines)
    with pytest.raises(InputError, match=f"line {LATE + 3}, column 3: 'M'"):
        read(path)
    assert read(path, missing=["M"], fill="previous").values[LATE, 1] == VALUES[LATE - 1, 1]


def test_a_late_fault_of_the_clock_is_named(path, lines):
    lines[LATE] = "2026-01-02T12:61:00,0.5,0.5"
    write(path, lines)
    with pytest.warns(InputWarning, match=f"line {LATE + 3}: .* is not a time"):
        read(path)


def test_memory_stays_near_the_size_of_the_file(path, lines):
    write(path, lines)
    tracemalloc.start()
    try:
        read(path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * path.stat().st_size
