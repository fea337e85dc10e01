"""A sheet of an Excel workbook as rows of cells, spelled as a text file would have them."""

import contextlib
import datetime as dt
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from dosc_env.errors import InputError
from dosc_env.extras import require_extra
from dosc_env.model import checks, spelling
from dosc_env.readers.cells import UNCOMPUTED, Kind, kind_of
from dosc_env.readers.decoding import plain_name, unpacking
from dosc_env.readers.delimiters import PADDING
from dosc_env.readers.options import Options
from dosc_env.readers.rows import Row

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.workbook import Workbook

SUFFIXES = (".xlsx", ".xlsm")
MAX_MEGABYTES = 500  # unpacked
_MAX_CELLS = 50_000_000


def cell_name(line: int, column: int) -> str:
    """As Excel has it, such as B5."""
    from openpyxl.utils import get_column_letter

    return f"{get_column_letter(column)}{line}"


def _text(cell: "Cell", formula: "Cell", decimal: str) -> str:
    value = cell.value
    if value is None:
        # A formula that gave "" is stored with the type "str".
        return UNCOMPUTED if formula.data_type == "f" and cell.data_type != "str" else ""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines()).strip(PADDING)


def _rows(books: "list[Workbook]", title: str, decimal: str) -> Iterator[Row]:
    values, formulas = (book[title] for book in books)
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the table
    for line, pair in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        yield Row(line, [_text(value, typed, decimal) for value, typed in zip(*pair, strict=True)])


def _pick_sheet(path: Path, books: "list[Workbook]", wanted: str | int | None, key: str) -> str:
    """The sheet that is `wanted`, else the one named for the key, else the one with numbers."""
    titles: list[str] = [sheet.title for sheet in books[0].worksheets]
    if isinstance(wanted, int) and str(wanted) not in titles:
        return titles[checks.integer(f"The sheet of {path}", wanted, 1, len(titles)) - 1]
    name = key if wanted is None else str(wanted)
    alike = [name] if name in titles else [t for t in titles if plain_name(t) == plain_name(name)]
    if len(alike) == 1:
        return alike[0]
    if wanted is not None:
        raise InputError(f"{path}: {spelling.unknown('sheet', wanted, titles)}")

    def has_numbers(title: str) -> bool:
        cells = (cell for row in _rows(books, title, ".") for cell in row.cells)
        return any(cell == UNCOMPUTED or kind_of(cell) is Kind.NUMBER for cell in cells)

    shown = (title for title in titles if books[0][title].sheet_state == "visible")
    tables = list(filter(has_numbers, shown)) or titles
    if len(tables) > 1:
        raise InputError(f"{path} has several sheets. Set sheet to one of: {', '.join(tables)}.")
    return tables[0]


def _read(path: Path, options: Options, key: str) -> tuple[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_MEGABYTES * 10**6:
            raise InputError(f"{path} unpacks to over {MAX_MEGABYTES} MB: export it as CSV.")
    with contextlib.ExitStack() as stack:
        books = [  # with the results of formulas, and with the formulas
            openpyxl.load_workbook(stack.enter_context(path.open("rb")), True, data_only=computed)
            for computed in (True, False)
        ]
        title = _pick_sheet(path, books, options.sheet, key)
        rows, width = [], 0
        for row in _rows(books, title, options.decimal or "."):
            while row.cells and not row.cells[-1]:
                row.cells.pop()
            rows.append(row)
            width = max(width, len(row.cells))
            if len(rows) * width > _MAX_CELLS:
                raise InputError(f"{path} has over {_MAX_CELLS:,} cells: export it as CSV.")
    return title, [Row(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def read_sheet(path: Path, options: Options, key: str) -> tuple[str, list[Row]]:
    """The sheet's title and its rows, all equally wide. No formula or macro is run."""
    cure = "save it as .xlsx, with no password"
    # It warns of the styles and extensions that it does not keep.
    with unpacking(path, MAX_MEGABYTES, cure), warnings.catch_warnings(action="ignore"):
        require_extra("openpyxl", "files", f"Reading {path}")
        return _read(path, options, key)
