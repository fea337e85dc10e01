"""table.tex goes through pdflatex, and TeX itself says whether it fits the page."""

import os
import re
import shutil
import subprocess

import pytest
from helpers import small

import dosc_env
from agents import LQR, Zero
from dosc_env.report import latex
from dosc_env.report.tables import Table
from dosc_env.report.tex_layout import fitted
from dosc_env.report.tex_text import escaped

NAMES = [
    "γ=0.9, Δ≤10⁻³, H∞, x₁, 5 µs",
    "Gödel–Erdős, Łódź, Ångström, Việt, e\N{COMBINING ACUTE ACCENT}",
    "控制器",
    "🙂 Привет שלום",
    r"$\frac{_ & 50% #1 ~^<>| }}",
    "[x] --retrain !` *",
    "\\end{tabular}\n\n\t\x00\ud800",
    "W" * 300,
    " ".join(letter * 24 for letter in "WMmwO@→…½"),
    "many words " * 40,
]
PAGES = {
    "article": (r"\documentclass{article}", r"\begin{table}\centering\caption{Costs}%s\end{table}"),
    "in the text": (r"\documentclass[12pt]{article}", "%s"),
    "a column": (
        r"\documentclass[twocolumn]{article}\usepackage{graphicx}",
        r"\begin{table}%s\caption{Costs}\end{table}",
    ),
    "resized by the author": (
        r"\documentclass{article}\usepackage{graphicx}",
        r"\noindent\resizebox{0.9\linewidth}{!}{%s}",
    ),
}


@pytest.fixture
def compiled(tmp_path):
    """Requires one page with nothing overfull or missing, and gives how much the table shrank."""
    if shutil.which("pdflatex") is None and not os.environ.get("DOSC_REQUIRE_TEX"):
        pytest.skip("pdflatex is not installed")

    def run(tex, page="article"):
        preamble, body = PAGES[page]
        spy = r"\ifdefined\doscscale\typeout{scale \doscscale}\fi\noindent\box0"
        (tmp_path / "table.tex").write_text(tex.replace(r"\noindent\box0", spy), "ascii")
        text = body % r"\input{table}"
        (tmp_path / "paper.tex").write_text(rf"{preamble}\begin{{document}}{text}\end{{document}}")
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=120)
        log = (tmp_path / "paper.log").read_text("latin-1")
        assert done.returncode == 0, log[-1500:]
        assert not re.findall(r"Overfull.*|Float too large.*|Missing character.*", log)
        assert "(1 page," in log
        return float(next(iter(re.findall(r"^scale (\S+)", log, re.MULTILINE)), 1))

    return run


def grid(rows, columns):
    header = ["controller", *(f"scenario {j}" for j in range(columns))]
    cells = [[f"entrant {i}", *(f"{i}.{j:03}" for j in range(columns))] for i in range(rows)]
    return Table(header, cells)


@pytest.fixture(scope="module")
def ranking():
    entrants = {"γ=0.9": LQR(), "zero": Zero()}
    return latex.table(dosc_env.compare(small(horizon=8), entrants, 2, jobs=1))


@pytest.mark.parametrize("page", PAGES)
def test_a_ranking_fits(compiled, ranking, page):
    assert compiled(ranking, page) > (0.5 if page == "a column" else 0.85)


def test_the_check_can_fail(compiled):
    with pytest.raises(AssertionError, match="Overfull"):
        compiled(r"\begin{tabular}{l}" + "wide " * 40 + r"\end{tabular}")


def test_the_table_of_tracks_fits(compiled):
    entrants = {NAMES[0]: LQR(), NAMES[2]: Zero()}
    tracks = ["full", "unknown-dynamics", "output", "bandit"]
    results = dosc_env.compare(small(horizon=8), entrants, 2, jobs=1, information=tracks)
    assert compiled(latex.table(results)) > 0.85


@pytest.mark.parametrize(
    ("rows", "columns", "least"),
    [(1, 1, 1), (15, 12, 0.8), (3, 200, 0.4), (120, 2, 0.8), (1800, 1, 0.2), (40, 40, 0.3)],
)
def test_any_size_fits_and_no_cell_is_lost(compiled, rows, columns, least):
    tex = fitted(table := grid(rows, columns), [])
    assert compiled(tex) >= least
    shown = {}
    for block in re.findall(r"\\hline\n(.*?)\n\\hline\n\\end", tex, re.DOTALL):
        titles, _, *lines = block.split("\n")
        for name, *cells in (line[2:-3].split(" & ") for line in lines):
            places = ((name, title) for title in re.findall(r"scenario \d+", titles))
            shown.update(zip(places, cells, strict=True))
    assert shown == {
        (name, title): cell
        for name, *cells in table.rows
        for title, cell in zip(table.header[1:], cells, strict=True)
    }


@pytest.mark.parametrize("page", ["article", "in the text", "a column"])
def test_any_name_fits_as_a_row_a_title_and_a_note(compiled, page):
    table = Table(["controller", *NAMES], [[name, *["1.000"] * len(NAMES)] for name in NAMES])
    compiled(fitted(table, NAMES), page)


def test_many_notes_and_a_huge_name_fit(compiled):
    notes = [f"Error on scenario {i}: " + "something went wrong " * 9 for i in range(600)]
    compiled(fitted(Table(["controller", "cost"], [["m" * 20_000, "1"]]), notes))


def test_every_character_can_be_set(compiled):
    codes = [*range(0x500), *range(0x1D00, 0x2300), *range(0xFB00, 0xFB10), *range(0xFF00, 0xFF60)]
    compiled(fitted(grid(1, 1), [" ".join(map(chr, codes))]))


def test_what_names_become():
    assert escaped("γ=0.9") == r"$\gamma$=0.9"
    assert escaped("ö²") == escaped("o\N{COMBINING DIAERESIS}²") == r"\"{o}\textsuperscript{2}"
    assert escaped("中") == r"\textless{}U+4E2D\textgreater{}"
    assert escaped("--out") == "-{}-out"
