"""What was read from a file, where each number stood, and how to tell the user."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dosc_env.errors import InputWarning
from dosc_env.model.arrays import Array

Variables = dict[str, Callable[[], Array]]  # each reads its matrix, or says why it is none
_COLUMNS_SHOWN = 24


def warn(message: str) -> None:
    """Warn of a doubt about a file. Its place is in the message, so no line of code is shown."""
    warnings.warn_explicit(message, InputWarning, "dosc-env", 0, module=__name__)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def span(values: Array) -> str:
    return f"{values.min():.6g} to {values.max():.6g}" if values.size else "empty"


@dataclass
class Reading:
    """Numbers on their way from a file into a scenario.

    Attributes:
        source: The file, with its sheet or variable.
        values: The numbers, with NaN for a cell that has none.
        place: Names the cell at a row and column of `values` as they were read.
        names: The columns' names, if they have any.
        notes: What was left out or changed.
    """

    source: str
    values: Array
    place: Callable[[int, int], str]
    names: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_array(cls, source: str, values: Array) -> "Reading":
        return cls(
            source, values, lambda row, column: f"{source}, row {row + 1}, column {column + 1}"
        )

    @property
    def table(self) -> Array:
        """`values` with two axes."""
        rows = len(self.values) if self.values.ndim else 1
        return self.values.reshape(rows, self.values.size // max(rows, 1))

    def summary(self) -> Iterator[str]:
        """A heading, then a line for each column and each note."""
        rows, columns = self.table.shape
        yield f"{self.source}: {counted(rows, 'row')}, {counted(columns, 'column')}"
        for i, column in enumerate(self.table.T[:_COLUMNS_SHOWN]):
            yield f"  took {self.names[i] if self.names else f'column {i + 1}'}: {span(column)}"
        if columns > _COLUMNS_SHOWN:
            rest = np.ravel(self.table[:, _COLUMNS_SHOWN:])
            yield f"  took {counted(columns - _COLUMNS_SHOWN, 'more column')}: {span(rest)}"
        yield from (f"  {note}" for note in self.notes)
