"""CSV files as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from dosc_env.errors import InputError, InputWarning
from dosc_env.readers.files import read_file
from dosc_env.readers.options import Need, Options

VALUES = [[0.5, -1.25], [2.0, 0.03], [-7.5, 4.0]]
CLEAN = "0.5,-1.25\n2,0.03\n-7.5,4\n"
NAMED = "nörd,east\n" + CLEAN
GERMAN = NAMED.replace(",", ";").replace(".", ",")


def with_column(name, cells):
    return "".join(
        f"{cell},{line}\n" for cell, line in zip([name, *cells], NAMED.split(), strict=True)
    )


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "wind.csv"

    def reader(content, width=2, **dialect):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        role = "recording" if isinstance(width, int) else "matrix"
        return read_file(path, Options(**dialect), Need("w", width, role)).values

    return reader


WITH_HEADER = {
    **{
        e: NAMED.encode(e)
        for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")
    },
    "crlf": NAMED.replace("\n", "\r\n"),
    "cr": NAMED.replace("\n", "\r"),
    "semicolons": GERMAN,
    "declared": "sep=;\n" + GERMAN,
    "quoted commas": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "tabs": GERMAN.replace(";", "\t"),
    "blanks": NAMED.replace(",", "   "),
    "padded": NAMED.replace(",", " , "),
    "title": "Wind log, mast 3\nExported,2026-01-02,by logger\n\n" + NAMED,
    "padded title": "Wind;\n;\n" + GERMAN,
    "blank rows": NAMED.replace("\n", "\n\n,\n"),
    "units": NAMED.replace("east\n", "east\nm/s,m/s\n"),
    "case": NAMED.replace("nörd,east", " NÖRD ,East"),
    "savetxt": "# " + NAMED,
    "trailing commas": NAMED.replace("\n", ",\n"),
    "minus sign": NAMED.replace("-", "−"),
    "iso times": with_column("when", [f"2026-01-01T0{h}:00:00Z" for h in range(3)]),
    "local times": with_column("Zeit", [f"01.02.2026 0{h}:00" for h in range(3)]),
    "epoch": with_column("Timestamp", [1767225600, 1767225661, 1767225720]),
    "index": with_column("", range(3)),
    "labels": with_column("day", ["Mon", "Tue", "Wed"]),
}
WITHOUT_HEADER = {
    "clean": CLEAN,
    "title": "Wind log 2026\n" + CLEAN,
    "semicolons": GERMAN.partition("\n")[2],
    "times": with_column("", ["10:00", "10:01", "10:02"]).partition("\n")[2],
    "seconds": with_column("", [0, 0.5, 1]).partition("\n")[2],
    "pandas": ",0,1\n" + with_column("", range(3)).partition("\n")[2],
}


@pytest.mark.parametrize("form", WITH_HEADER)
def test_files_with_a_header(read, form):
    assert_array_equal(read(WITH_HEADER[form]), VALUES)
    assert_array_equal(read(WITH_HEADER[form], columns=["east", "Nörd"]), np.fliplr(VALUES))


@pytest.mark.parametrize("form", WITHOUT_HEADER)
def test_files_without_a_header(read, form):
    assert_array_equal(read(WITHOUT_HEADER[form]), VALUES)


def test_the_code_page_is_the_one_that_has_the_names(read):
    assert_array_equal(
        read(("север,восток\n" + CLEAN).encode("cp1251"), columns=["север", "восток"]), VALUES
    )


@pytest.mark.parametrize(
    ("content", "width", "dialect", "expected"),
    [
        ("0,5\n-1,25\n2\n", 1, {}, [[0.5], [-1.25], [2]]),
        ("t,w\n0,5\n1,7\n2,9\n", 1, {}, [[5], [7], [9]]),
        ("1,0\n0,1\n", "square", {}, [[1, 0], [0, 1]]),
        ("0,05\n1,5\n", None, {}, [[0.05], [1.5]]),
        ("0,0\n1,5\n", None, {"decimal": ","}, [[0], [1.5]]),
        ("1.234,5;2\n3;4\n", 2, {}, [[1234.5, 2], [3, 4]]),
        ("1.234;2\n3;4\n", 2, {"decimal": ","}, [[1234, 2], [3, 4]]),
        ("0,1\n0.5,2\n", 2, {"first_line": 1}, [[0, 1], [0.5, 2]]),
        ("1,2,3\n9,8,7\n", 2, {"columns": [3, 1]}, [[3, 1], [7, 9]]),
    ],
)
def test_commas_and_options(read, content, width, dialect, expected):
    assert_array_equal(read(content, width, **dialect), expected)


@pytest.mark.parametrize(
    ("content", "width", "message"),
    [
        ("a,b\n1.5,\n3.5,4\n", 2, "line 2, column 2: the cell is empty"),
        (",2.5\n3.5,4\n1.5,1\n", 2, "line 1, column 1: the cell is empty"),
        ('w\n1.5\n""\n2.5\n', 1, "line 3, column 1: the cell is empty"),
        ("a,b\nNA,NA\n3.5,4\n", 2, "line 2, column 1: 'NA' is not a finite"),
        ("w\nabout 0.5\n1.5\n2.5\n", 1, "line 2, column 1: 'about 0.5'"),
        ("a,b\n1.5,2\na,b\n3.5,4\n", 2, "line 3, column 1: 'a'"),
        ("a,b\n1e999,2\n", 2, "line 2, column 1"),
        ("a;b\n1,234;2\n3;4\n", 2, "line 2: '1,234' could be 1234 or 1.234"),
        ("a;b\n1,5;2.5\n", 2, "line 2, column 2.*decimal mark"),
        ("0,0\n1,5\n", None, "line 1: '0,0' could be one number or two"),
        ("0,1\n0.5,2\n", 2, "line 1.*column names or data"),
        ("a,b\n1.5,2\n3.5\n4.5,1\n", 2, "line 3: this row has 1 cell "),
        ("a,b\n1,5,2,5\n", 2, "line 2: the table has 4 columns"),
        ("day,a,b\nMon,1.5,2\nTue,1.5,2\nTotal,3,4\n", 2, "line 4: 'Total'"),
        ("time,a\n0,1.5\n1,2.5\n", 2, "1 column of values but needs 2"),
        ("a,b,c\n3,1,2\n1,1,2\n4,1,2\n", 2, "3 columns of values but needs 2"),
        ("", 2, "no rows"),
        (b"PK\x03\x04\0\0" + bytes(range(256)), 2, "not a text file"),
    ],
)
def test_doubtful_files_are_refused_with_the_line(read, content, width, message):
    with pytest.raises(InputError, match=f"wind.csv.*{message}"):
        read(content, width)


@given(
    st.integers(0, 9999),
    st.integers(1, 4),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " ."]),
    st.sampled_from(["{!r}", "{:.17e}"]),
    st.booleans(),
)
def test_any_matrix_reads_back_exactly(read, seed, width, marks, form, header):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(5, width)) * 10.0 ** rng.integers(-8, 8, (5, width))
    lines = [[form.format(x).replace(".", marks[1]) for x in row] for row in matrix.tolist()]
    lines = [list("abcd"[:width])] * header + lines
    assert_array_equal(read("\n".join(map(marks[0].join, lines)), width), matrix)


def test_a_quoted_cell_that_looks_like_rows_is_warned_of(tmp_path):
    rows = ["0.5,0.25,ok"] * 10
    rows[4] = '3.5,0.25,"was\n9.5,9.5,wrong"'
    (path := tmp_path / "notes.csv").write_text("\n".join(["north,east,note", *rows]))
    with pytest.warns(InputWarning, match="line 6: a quote opens here"):
        read_file(path, Options(), Need("w", 2, "recording"))
