"""Matrices as engineers keep them: headed tables, MATLAB's spelling and files, and workbooks."""

import datetime as dt
import struct
import sys
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scenario_folder import B, Folder, W, log

from dosc_env import Study, load_scenario
from dosc_env.errors import InputError, InputWarning, MissingExtraError
from dosc_env.readers.files import read_file
from dosc_env.readers.options import Need, Options

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
A = np.array([[0.9, 0.1], [0.0, 0.8]])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Folder(tmp_path_factory.mktemp("matrices"))


@pytest.mark.parametrize("width", [2, "square", None])
@pytest.mark.parametrize(
    "name", ["T_supply", "t_out", "time_constant", "step", "index", "t", "time"]
)
def test_no_column_is_dropped_for_its_name(folder, name, width):
    path = folder.write("b.csv", f"{name},fan\n0.5,0.2\n0.6,0.9\n")
    assert_array_equal(read_file(path, Options(), Need("B", width)).values, B)


def test_the_shape_settles_whether_a_column_counts_rows(folder):
    folder.write("b.csv", "step,fan\n1,0.2\n2,0.9\n")
    assert_array_equal(folder.input_matrix('"b.csv"'), [[1, 0.2], [2, 0.9]])
    assert_array_equal(folder.input_matrix('"b.csv"', cost="R = [[1]]"), [[0.2], [0.9]])
    folder.write("b.csv", "T_supply,fan\n0.5,0.2\n0.6,0.9\n")
    with pytest.raises(InputError, match="R"):
        folder.input_matrix('"b.csv"', cost="R = [[1]]")


@pytest.mark.parametrize("width", [2, "square", None])
@pytest.mark.parametrize(
    ("header", "index"),
    [
        ("index,a,b", "01"),
        (",0,1", "01"),
        ("row,a,b", "12"),
        (",a,b", "xy"),
        ("Unnamed: 0,a,b", "01"),
    ],
)
def test_real_indexes_are_dropped(folder, header, index, width):
    path = folder.write("b.csv", log(index, B, header))
    assert_array_equal(read_file(path, Options(), Need("B", width)).values, B)


def test_a_vector_or_a_schedule_beside_its_index(folder):
    path = folder.write("v.csv", "index,target\n0,1.5\n1,2.5\n")
    assert_array_equal(read_file(path, Options(), Need("v", 2, "vector")).values, [[1.5], [2.5]])
    path = folder.write("v.csv", "time,stage\n0,1\n60,0\n120,1\n600,0\n")
    with pytest.warns(InputWarning, match="line 5"):
        stages = read_file(path, Options(), Need("v", 1, "schedule")).values
    assert_array_equal(stages, [[1], [0], [1], [0]])


def test_codes_in_a_matrix(folder):
    folder.write("b.csv", "9999,0.2\n0.6,0.9\n")
    assert folder.input_matrix('"b.csv"', cost='R = "[9999 0; 0 1]"')[0, 0] == 9999
    folder.write("b.csv", "0.5,-9999\n0.6,0.9\n")
    with pytest.warns(InputWarning, match="line 1, column 2: -9999"):
        folder.input_matrix('"b.csv"')
    assert folder.input_matrix('{ file = "b.csv", not_missing = -9999 }')[0, 1] == -9999


TYPED = [
    "[0.5 0.2; 0.6 0.9]",
    " [ .5, 2e-1 ; +0.6,9d-1; ] ",
    "[0.5 0.2\n 0.6\t0.9]",
    "B = [0.5, 0.2;\n     0.6, 0.9];\n",
    "% input [kW], 2 by 2\nB = [0.5 ... heater; fan]\n 0.2 % row 1; [x]\n 0.6 0.9]; % see a.pdf",
    "%{\nB = [1 2; 3 4];\n%}\nB = [1/2 1/5; 3/5 9/10]",
    "[0.5 0.6; 0.2 0.9]'",
    "clear; Ts = 0.1; A = [1 0; 0 1], B = [0.5 0.2; 0.6 0.9]; sys = ss(A, B, eye(2), 0);",
]


@pytest.mark.parametrize("typed", TYPED)
def test_matlab_spelling(folder, typed):
    assert_array_equal(folder.input_matrix(f'"""{typed}"""'), B)
    for name in ("b.txt", "b.m"):
        folder.write(name, typed)
        assert_array_equal(folder.input_matrix(f'"{name}"'), B)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('"[0.5 0.2; 0.6]"', "row 2 has 1 numbers"),
        ('"[0.5 - 0.2; 0.6 - 0.9]"', "'-' is not a number"),
        ('"[0.5 2i; 0.6 0.9]"', "'2i' is not a number"),
        ('"[0.5 1/0; 0.6 0.9]"', "'1/0' is not a number"),
        ('"[0.5 NaN; 0.6 0.9]"', "NaN"),
        ('"[0.5 0.2; 0.6 0.9] * 2"', "not a plain matrix"),
        ('"[0.5 0.2; 0.6 0.9"', "not a plain matrix"),
        ('"[[0.5, 0.2], [0.6, 0.9]]"', "plain matrix"),
        ('"B = [0.5 0.2; 0.6 0.9]; B(1, 2) = 3"', "more than once"),
        ('"[0,5 0,2; 0,6 0,9]"', "decimal commas"),
        ("[0.5 0.2; 0.6 0.9]", "MATLAB in quotes"),
    ],
)
def test_what_is_not_a_typed_matrix(folder, entry, message):
    with pytest.raises(InputError, match=message):
        folder.input_matrix(entry)


LITERAL = "B = [0.5 0.2; 0.6 0.9];"
CHANGES = [
    *("[A,B] = c2d(A,B,0.1);", "[A, B, C, D] = ssdata(sys);", "[~, B] = deal(1, 2);", "B.x = 1;"),
    *("for i=1:2 B(i,i)=0; end", "if 0, x=1; else B = 2*B; end", "if (1) B = 2*B; end"),
    *("for (B = 1:2), end", "B .*= 2;", "B++;", "x = B = 3;", "B(B == 0.5) = 1;", "clear B"),
    *("load plant.mat B", "load('plant')", "disp(1), load(name)", "for i=1:2 load x; end"),
    *("eval('B = 1')", "x = evalc('B = 1');", "run other.m", "other", "other()", "try other; end"),
    *("disp('50% done'); B = 2*B;", 'x = "["; B = 2*B;', "x = B'; B = x'; % it's"),
]


@pytest.mark.parametrize(
    "script",
    [
        *(f"{LITERAL}\n{change}" for change in CHANGES),
        *(f"sys.{LITERAL} {change}" for change in ("sys = f(sys);", "sys.(name) = 1;")),
        *(f"{start}\n{LITERAL}\nend" for start in ("if false", "while x(end)", "if 0, y = 'end';")),
        *(f"{start}\n{LITERAL}" for start in ("if x, return, end", "x = 1;\nfunction f")),
    ],
)
def test_a_literal_that_may_not_be_the_value_is_refused(folder, script):
    folder.write("b.m", script)
    with pytest.raises(InputError, match=r"B is set .*Nothing is run"):
        folder.input_matrix('"b.m"')


@pytest.mark.parametrize(
    "script",
    [
        f"clear all; setup; load data\nif x, y = 1; end\n{LITERAL}",
        f"function [A, B] = plant(m)\n{LITERAL}\nend",
        f"%{{\n%{{\n%}}\nB = [1 0; 0 1];\n%}}\n{LITERAL}",
        f"sys = struct(); sys.{LITERAL} sys.C = eye(2); B2 = 2 * sys.B;",
        f"{LITERAL} [K, S] = lqr(A, B, eye(2), 1); x(size(B, 1)) = 1; data = load('w.mat');",
        f"{LITERAL}\nB\nB == 1\neig(B)\nfigure; hold on; disp('B = 1'); save p.mat B; clear x",
        f"{LITERAL} load = 3; for i = 1:size(B, 1)\n y(i) = load * B(i, end);\nend",
    ],
)
def test_code_that_leaves_a_literal_alone(folder, script):
    folder.write("b.m", script)
    assert_array_equal(folder.input_matrix('"b.m"'), B)


@given(st.integers(0, 9999), st.sampled_from([" ", ",", ", "]), st.sampled_from([";", "\n", ";\n"]))
def test_any_typed_matrix_reads_back_exactly(folder, seed, between, below):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=rng.integers(1, 5, 2)) * 10.0 ** rng.integers(-12, 12)
    path = folder.write(
        "m.txt", f"[{below.join(between.join(map(repr, r)) for r in matrix.tolist())}]"
    )
    assert_array_equal(read_file(path, Options(), Need("M")).values, matrix)


def test_brackets_in_tables_and_file_names_are_no_matrices(folder):
    folder.write("[2] b.csv", "gain = [1 2]\na,b\n[kW],[kW]\n0.5,0.2\n0.6,0.9\n")
    assert_array_equal(folder.input_matrix('"[2] b.csv"'), B)


def save_v73(path, variables):
    """As MATLAB lays it out: a 512-byte header, axes in reverse, and a class on every node."""

    def store(group, name, value):
        kind = "double"
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field in value.items():
                store(node, *field)
        elif scipy.sparse.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["data"] = value.data
            node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
        elif isinstance(value, str):
            node, kind = group.create_dataset(name, data=[[ord(c)] for c in value]), "char"
        elif np.iscomplexobj(value):
            parts = value.T.copy().view([("real", "f8"), ("imag", "f8")])
            node = group.create_dataset(name, data=parts)
        else:
            node = group.create_dataset(name, data=value.T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as root:
        root.create_group("#refs#")
        for variable in variables.items():
            store(root, *variable)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(params=[scipy.io.savemat, save_v73], ids=["v5", "v7.3"])
def save(request, folder):
    return lambda **variables: request.param(folder.path / "p.mat", variables)


def test_structs(folder, save):
    def plant(options=""):
        system = load_scenario(folder.toml(f'file = "p.mat"\n{options}')).system
        return np.hstack([system.A, system.B])

    save(sys={"A": A, "B": B, "name": "tank"})
    assert_array_equal(plant(), np.hstack([A, B]))
    for entry in (
        '"p.mat"',
        *(f'{{ file = "p.mat", variable = "{v}" }}' for v in ("sys.B", "sys")),
    ):
        assert_array_equal(folder.input_matrix(entry), B)
    save(model={"old": {"A": A, "B": 2 * B}, "new": {"A": A, "B": scipy.sparse.csc_array(B)}})
    assert_array_equal(plant('variable = "model.new"'), np.hstack([A, B]))
    with pytest.raises(InputError, match=r"more than one variable 'A'.*model.old.A"):
        plant()
    with pytest.raises(InputError, match="must name the struct"):
        plant('variable = "model.new.A"')
    save(A=A, other={"B": B})
    with pytest.raises(InputError, match="not in one struct"):
        plant()


@pytest.mark.parametrize(
    ("fields", "step", "message"),
    [
        ({"Ts": np.zeros((1, 1))}, "", "continuous time, set step"),
        ({"Ts": np.full((1, 1), 0.1)}, "step = 0.1", "sampled already"),
        ({"dt": np.full((1, 1), -1.0)}, "step = 0.1", "sampled already"),
        ({"E": 2 * np.eye(2)}, "", "descriptor"),
    ],
)
def test_ts_and_e_are_not_ignored(folder, save, fields, step, message):
    def load(source):
        return load_scenario(folder.toml(f"{source}\n{step}")).system

    save(sys={"A": A, "B": B, **fields})
    for source in ('file = "p.mat"', 'A = "p.mat"\nB = "p.mat"'):
        with pytest.raises(InputError, match=message):
            load(source)
    with pytest.warns(InputWarning, match=message):
        load('A = { file = "p.mat", variable = "sys.A" }\nB = "p.mat"')
    save(A=A, B=B, **fields)
    with pytest.warns(InputWarning, match=message):
        doubted = load('file = "p.mat"')
    assert_array_equal(load('A = { file = "p.mat", variable = "A" }\nB = "p.mat"').A, doubted.A)


def test_ts_and_e_that_agree_with_the_scenario(folder, save):
    for E in (np.eye(2), np.zeros((0, 0)), np.ones((2, 1))):
        save(sys={"A": A, "B": B, "Ts": np.ones((1, 1)), "E": E}, other={"Ts": np.zeros((1, 1))})
        assert_array_equal(load_scenario(folder.toml('file = "p.mat"')).system.A, A)
    folder.write("p.m", "sys.A = [-1 0; 0 -2]; sys.B = [1 0; 0 1]; sys.Ts = 0; sys.E = [];")
    sampled = load_scenario(folder.toml('file = "p.m"\nstep = 0.5')).system
    assert pytest.approx(np.diag(np.exp([-0.5, -1]))) == sampled.A
    with pytest.raises(InputError, match="continuous time"):
        load_scenario(folder.toml('file = "p.m"'))


def test_a_recording_keeps_its_axes(folder, save):
    save(run={"w": W})
    assert_array_equal(folder.recording(name="p.mat"), W)
    save(w=scipy.sparse.csc_array(np.triu(W)))
    assert_array_equal(folder.recording(name="p.mat"), np.triu(W))


@pytest.mark.parametrize(
    ("value", "message"),
    [(B + 1j, "complex"), ("text", "char"), (scipy.sparse.csc_array(B + 1j), "complex")],
)
def test_what_is_no_real_matrix(folder, save, value, message):
    for variables in ({"B": value}, {"sys": {"B": value}}):
        save(**variables)
        with pytest.raises(InputError, match=f"B in .*p.mat is .*{message}"):
            folder.input_matrix('"p.mat"')


def test_an_object_hides_no_matrix_beside_it(folder):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    path = folder.path / "p.mat"
    scipy.io.savemat(path, {"B": B})
    matrix = path.read_bytes()[128:]
    flags = element(6, struct.pack("<II", 17, 0))  # the class that MATLAB gives to an ss
    names = b"".join(element(1, name) for name in (b"sys", b"MCOS", b"ss"))
    path.write_bytes(path.read_bytes() + element(14, flags + names + matrix))
    assert_array_equal(folder.input_matrix('"p.mat"'), B)


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(folder.path / "w.xlsx")


def rewrite_sheet(folder, old, new):
    with zipfile.ZipFile(folder.path / "w.xlsx") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(folder.path / "w.xlsx", "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


TIMES = {
    "dates": lambda k: dt.datetime(2026, 2, 28, 21) + dt.timedelta(hours=k),
    "days": lambda k: dt.date(2026, 3, 1 + k),
    "times": lambda k: dt.time((22 + k) % 24),
    "durations": lambda k: dt.timedelta(hours=22 + k),
}


@pytest.mark.parametrize("margin", [[], [None]])
@pytest.mark.parametrize("clock", TIMES)
def test_a_sheet_with_a_title_dates_and_a_legend(folder, clock, margin):
    def save(steps):
        rows = [[TIMES[clock](k), *W[k]] for k in steps]
        table = [margin + row for row in (["when", "north", "east"], ["-", "m/s", "-"], *rows)]
        workbook(folder, Notes=[["Mast log"]], Log=[["Mast 3"], [], *table, [], ["Source: us"]])

    save(range(6))
    assert_array_equal(folder.recording(name="w.xlsx"), W)
    assert_array_equal(folder.recording(None, 'columns = ["east", "north"]', "w.xlsx"), W[:, ::-1])
    save(range(5, -1, -1))
    with pytest.warns(InputWarning, match="sheet 'Log', line 6.*newest first"):
        folder.recording(name="w.xlsx")
    assert_array_equal(folder.recording(None, 'timestamps = "sort"', "w.xlsx"), W)


def test_sheets(folder):
    workbook(folder, A=A, B=B, Wind=W)
    assert_array_equal(folder.input_matrix('"w.xlsx"'), B)
    for sheet in ('"wind"', 3):
        assert_array_equal(folder.recording(None, f"sheet = {sheet}", "w.xlsx"), W)
    for options, message in (("", "sheet to one of: A, B, Wind"), ('sheet = "Wnd"', "mean 'Wind'")):
        with pytest.raises(InputError, match=message):
            folder.recording(None, options, "w.xlsx")


def test_formulas_count_only_with_their_values(folder):
    workbook(folder, Sheet=[[0.5, 0.25], [1.5, "=A2*2"]])
    with pytest.raises(InputError, match=r"cell B2\): the formula has no stored value"):
        folder.recording(None, "fill = 0", "w.xlsx")
    rewrite_sheet(folder, b"</f><v />", b"</f><v>3</v>")
    assert folder.recording(name="w.xlsx")[1, 1] == 3


def test_a_sheet_that_misstates_its_size_is_read_whole(folder):
    workbook(folder, Sheet=W)
    rewrite_sheet(folder, b'ref="A1:B6"', b'ref="A1:B2"')
    assert_array_equal(folder.recording(name="w.xlsx"), W)


@pytest.mark.parametrize("gap", [-9999, None, "#N/A"])
def test_gaps_in_a_sheet(folder, gap):
    workbook(folder, Sheet=[[0.5, 1], [1.5, gap], [0.5, 2]])
    with pytest.raises(InputError, match="cell B2"):
        folder.recording(name="w.xlsx")
    assert folder.recording(None, 'missing = -9999\nfill = "interpolate"', "w.xlsx")[1, 1] == 1.5


@pytest.mark.parametrize("name", ["bad.xlsx", "bad.mat", "bad.ods"])
def test_a_broken_file_is_an_input_error(folder, name):
    with pytest.raises(InputError, match=name):
        folder.recording("1,2\n", name=name)


@pytest.mark.parametrize(("module", "name"), [("openpyxl", "w.xlsx"), ("h5py", "p.mat")])
def test_a_missing_library_names_its_extra(folder, monkeypatch, module, name):
    workbook(folder, Sheet=W)
    save_v73(folder.path / "p.mat", {"w": W})
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=r"dosc-env\[files\]"):
        folder.recording(name=name)


@pytest.mark.parametrize("start", ["data\\w", "C:\\Users\\w", *(f"data\\{c}" for c in "tnbfr")])
def test_backslashes_get_a_hint(folder, start):
    study = folder.write("study.toml", f'scenarios = ["{start}x.toml"]\ncontrollers = ["lqr"]')
    for load in (lambda: folder.recording(name=f"{start}x.csv"), lambda: Study.load(study)):
        with pytest.raises(InputError, match=r"backslash.*forward slashes") as caught:
            load()
        assert str(caught.value).isprintable()


def test_a_typed_matrix_may_be_longer_than_any_file_name(folder):
    assert folder.input_matrix(f'"[0.5 0.2; {" " * 5000} 0.6 0.9]"').tolist() == B.tolist()
