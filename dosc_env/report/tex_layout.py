"""Lays any table, with its notes, out on one page.

Long cells wrap. A wide table continues in blocks below, which repeat the columns that name a row,
and a long one in panels side by side. That is planned here from rough sizes, for the text area of
LaTeX's article class. TeX then measures the result, and shrinks it if the real page is smaller.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dosc_env.report import tex_text
from dosc_env.report.tables import Table
from dosc_env.report.tex_text import escaped

# In points, at \footnotesize.
_PAGE_WIDTH, _PAGE_HEIGHT = 345.0, 465.0
_EM, _LINE, _PADDING, _GAP = 8.5, 9.5, 6.0, 12.0
_WIDEST_CELL = 0.3  # of the page
_STEP = 1.1  # between the sizes of page that are tried

_OPENING = r"""\begingroup\footnotesize\setlength{\tabcolsep}{3pt}%
\setbox0=\vbox{\baselineskip=0pt\lineskip=6pt\lineskiplimit=0pt"""
_NOTES = r"""\dimen0=%.2f\linewidth\ifdim\wd0>\dimen0 \dimen0=\wd0 \fi
\setbox0=\vbox{\box0\kern4pt\hbox{\parbox[b]{\dimen0}{\raggedright\parskip=2pt"""
# The scale is the smaller of the two ratios of room to size. Without graphicx, pdfTeX can scale.
_CLOSING = r"""\setbox0=\vbox{\box0\kern0pt}%
\dimen0=\dimexpr1pt*\linewidth/\wd0\relax
\dimen2=.85\textheight\dimen2=\dimexpr1pt*\dimen2/\ht0\relax
\ifdim\dimen2<\dimen0 \dimen0=\dimen2 \fi
\ifdim\dimen0<1pt
\advance\dimen0 by-1sp
\edef\doscscale{\csname strip@pt\endcsname\dimen0}%
\ifdefined\scalebox\setbox0=\hbox{\scalebox{\doscscale}{\copy0}}%
\else\ifdefined\pdfsetmatrix\ifnum\pdfoutput>0
\setbox2=\hbox{\pdfsave\pdfsetmatrix{\doscscale\space0 0 \doscscale}\rlap{\copy0}\pdfrestore}%
\wd2=\doscscale\wd0 \ht2=\doscscale\ht0 \setbox0=\box2
\fi\fi\fi\fi
\noindent\box0\endgroup
"""


class _Cell(NamedTuple):
    tex: str
    lines: int


class _Column(NamedTuple):
    """A title and the cells under it."""

    title: _Cell
    cells: list[_Cell]
    width: float
    is_text: bool


def _width(text: str) -> float:
    return _EM * tex_text.width(text)


def _lines(text: str, width: float) -> int:
    return max(1, math.ceil(_width(text) / width))


def _cell(parts: Sequence[str], width: float, is_text: bool, anchor: str) -> _Cell:
    """Each of `parts` begins a line. `anchor` says which line stands level with the row."""
    tex, lines = r"\par ".join(map(escaped, parts)), sum(_lines(part, width) for part in parts)
    if lines == 1:
        return _Cell(tex, 1)
    ragged = r"\raggedright" if is_text else r"\raggedleft"
    return _Cell(rf"\parbox[{anchor}]{{{width / _EM:.2f}em}}{{{ragged}\strut {tex}\strut}}", lines)


def _column(title: str, cells: Sequence[str], is_text: bool, widest: float) -> _Column:
    """As wide as its cells need. A longer title wraps, to about three lines."""
    wanted = max(_width(title) / 3, *map(_width, cells), _EM)
    width = max(min(wanted, widest), *(_EM * tex_text.narrowest(t) for t in (title, *cells)))
    return _Column(
        _cell(title.split("\n"), width, is_text, "b"),
        [_cell([cell], width, is_text, "t") for cell in cells],
        width + _PADDING,
        is_text,
    )


class _Block(NamedTuple):
    """One tabular: some of the columns, for some of the rows."""

    columns: list[_Column]
    rows: range

    @property
    def width(self) -> float:
        return sum(column.width for column in self.columns)

    @property
    def height(self) -> float:
        lines = sum(max(column.cells[i].lines for column in self.columns) for i in self.rows)
        return _LINE * (lines + max(column.title.lines for column in self.columns) + 1)

    def tex(self) -> str:
        def line(cells: list[_Cell]) -> str:
            # The braces keep a leading [ or * from being read as part of the line break before it.
            return "{}" + " & ".join(cell.tex for cell in cells) + r" \\"

        alignment = "".join("l" if column.is_text else "r" for column in self.columns)
        lines = [
            rf"\begin{{tabular}}[t]{{{alignment}}}",
            r"\hline",
            line([column.title for column in self.columns]),
            r"\hline",
            *(line([column.cells[i] for column in self.columns]) for i in self.rows),
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(lines)


def _naming_columns(table: Table) -> int:
    """How many columns name a row: all up to the end of the first run of text."""
    kinds = [*table.is_text, False]
    return kinds.index(False, kinds.index(True)) if any(kinds) else 1


def _bands(table: Table, width: float) -> list[list[_Block]]:
    """Lines of blocks, from the top down, each about `width` wide at most."""
    columns = [
        _column(title, [row[i] for row in table.rows], is_text, _WIDEST_CELL * width)
        for i, (title, is_text) in enumerate(zip(table.header, table.is_text, strict=True))
    ]
    rows, named = range(len(table.rows)), _naming_columns(table)
    blocks = [_Block(columns[: named + 1], rows)]
    for column in columns[named + 1 :]:
        if blocks[-1].width + column.width > width:
            blocks.append(_Block(columns[:named], rows))
        blocks[-1].columns.append(column)
    return [_panels(block, width) for block in blocks]


def _panels(block: _Block, width: float) -> list[_Block]:
    """A block that is too long for a page, cut into as many as stand side by side."""
    if block.height <= _PAGE_HEIGHT:
        return [block]
    count = max(1, int((width + _GAP) // (block.width + _GAP)))
    each = max(1, math.ceil(len(block.rows) / count))
    starts = range(0, max(len(block.rows), 1), each)
    return [_Block(block.columns, block.rows[start : start + each]) for start in starts]


def _planned(table: Table, notes: Sequence[str]) -> tuple[list[list[_Block]], float]:
    """The bands on the smallest enlargement of the page that holds them, and that enlargement."""
    enlarged = 1.0
    while True:
        width = enlarged * _PAGE_WIDTH
        bands = _bands(table, width)
        height = sum(max(block.height for block in band) for band in bands)
        height += _LINE * sum(_lines(note, width) for note in notes)
        if height <= enlarged * _PAGE_HEIGHT:
            return bands, enlarged
        enlarged *= _STEP


def fitted(table: Table, notes: Sequence[str]) -> str:
    """One box, within \\linewidth and 85% of \\textheight, which leaves room for a caption."""
    bands, enlarged = _planned(table, notes)
    lines = [_OPENING]
    for band in bands:
        lines += [r"\hbox{%", f"\\kern{_GAP:g}pt\n".join(block.tex() for block in band) + "}%"]
    lines.append("}%")
    if notes:
        lines += [_NOTES % enlarged, *(escaped(note) + r"\par" for note in notes), "}}}%"]
    return "\n".join([*lines, _CLOSING])
