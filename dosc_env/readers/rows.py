"""The rows of a table. Their cells stay in one buffer until a row or a column is asked for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, overload

import numpy as np

from dosc_env.model.arrays import Array
from dosc_env.readers.texts import Texts, any_between


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Rows(Sequence[Row]):
    """Each row has `counts` of the `cells` from its `first`, then empty ones up to its width."""

    cells: Texts
    lines: Array
    first: Array
    counts: Array
    widths: Array

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        cells = Texts.of(chain([""], *(row.cells for row in rows)))
        widths = np.array([len(row.cells) for row in rows], int)
        lines = np.array([row.line for row in rows], int)
        return cls(cells, lines, 1 + np.cumsum(widths) - widths, widths, widths)

    def __len__(self) -> int:
        return len(self.lines)

    @overload
    def __getitem__(self, at: int) -> Row: ...
    @overload
    def __getitem__(self, at: slice | Array) -> "Rows": ...
    def __getitem__(self, at: int | slice | Array) -> "Row | Rows":
        lines, first, count, widths = (
            part[at] for part in (self.lines, self.first, self.counts, self.widths)
        )
        if isinstance(at, slice | np.ndarray):
            return Rows(self.cells, lines, first, count, widths)
        return Row(int(lines), [*self.cells[first : first + count], *[""] * (widths - count)])

    def in_columns(self, indices: Sequence[int]) -> Texts:
        """The cells of these columns, row after row."""
        wanted = np.array(indices, np.int32)
        is_there = (wanted[:, None] < self.counts).ravel("F")
        cells: Texts = self.cells[(wanted[:, None] + self.first).ravel("F") * is_there]
        return cells if is_there.all() else cells.cut(0, cells.sizes * is_there)

    def have(self, marked: Array) -> Array:
        """Whether each row has one of the `cells` that are `marked`."""
        return any_between(np.flatnonzero(marked), self.first, self.first + self.counts)

    def are_filled_from(self, column: int) -> Array:
        """Whether each row has a cell that is not empty, at this index or further right."""
        is_filled, rest = np.zeros(len(self), bool), np.flatnonzero(self.counts > column)
        while rest.size:
            is_filled[rest] = self.cells[self.first[rest] + column].sizes > 0
            column += 1
            rest = rest[~is_filled[rest] & (self.counts[rest] > column)]
        return is_filled

    def replaced(self, indices: Array, rows: Iterable[list[str]]) -> "Rows":
        """With other cells in the rows at these indices."""
        if not indices.size:
            return self
        first, counts, widths = self.first.copy(), self.counts.copy(), self.widths.copy()

        def cells() -> Iterator[str]:
            for at, row in zip(indices, rows, strict=True):
                counts[at] = widths[at] = len(row)
                yield from row

        joined = Texts.of(cells(), after=self.cells.data)
        first[indices] = len(self.cells) + np.cumsum(counts[indices]) - counts[indices]
        return Rows(joined, self.lines, first, counts, widths)
