"""Many short texts in one buffer. A str for each would take several times the file's size."""

import io
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, overload

import numpy as np

from dosc_env.model.arrays import Array

BLOCK = 2**15  # texts that are worked on at a time
# A column has few shapes, so a pattern that takes all digits alike needs few trials.
SHAPE = bytes.maketrans(b"123456789", b"000000000")
SHAPE_WITH_ZEROS = bytes.maketrans(b"23456789", b"11111111")
_ERRORS = "surrogatepass"  # some decoders let lone surrogates through


def encoded(text: str) -> bytes:
    return text.encode(errors=_ERRORS)


def positions(data: bytes, byte: str) -> Array:
    """Where an ASCII character stands in `data`."""
    codes, step = np.frombuffer(data, np.uint8), 8 * BLOCK
    kind = np.int32 if len(data) < 2**30 else np.int64
    parts = (
        np.flatnonzero(codes[at : at + step] == ord(byte)).astype(kind) + at
        for at in range(0, len(data) + 1, step)
    )
    return np.concatenate(list(parts))


def any_between(found: Array, starts: Array, ends: Array) -> Array:
    """For each range, whether one of the sorted positions `found` lies in it."""
    if not found.size:
        return np.zeros(len(starts), bool)
    nearest = found.take(np.searchsorted(found, starts), mode="clip")
    return np.asarray((starts <= nearest) & (nearest < ends))


@dataclass(frozen=True, eq=False)
class Texts(Sequence[str]):
    """Stretches of `data`, which is UTF-8 and ends with a line break. None has one inside."""

    data: bytes
    starts: Array
    ends: Array

    @classmethod
    def of_lines(cls, data: bytes) -> "Texts":
        ends = positions(data, "\n")
        return cls(data, np.insert(ends + 1, 0, 0)[:-1], ends)

    @classmethod
    def of(cls, texts: Iterable[str], after: bytes = b"") -> "Texts":
        """The lines of `after`, and then `texts`."""
        buffer = io.BytesIO()
        buffer.write(after)
        buffer.writelines(encoded(text + "\n") for text in texts)
        return cls.of_lines(buffer.getvalue())

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, at: int) -> str: ...
    @overload
    def __getitem__(self, at: slice | Array) -> "Texts": ...
    def __getitem__(self, at: int | slice | Array) -> "str | Texts":
        if isinstance(at, slice | np.ndarray):
            return Texts(self.data, self.starts[at], self.ends[at])
        return self.data[self.starts[at] : self.ends[at]].decode(errors=_ERRORS)

    def __iter__(self) -> Iterator[str]:
        for start, end in zip(self.starts.data, self.ends.data, strict=True):
            yield self.data[start:end].decode(errors=_ERRORS)

    @property
    def sizes(self) -> Array:
        """In bytes."""
        return np.asarray(self.ends - self.starts)

    def cut(self, start: Array | int, end: Array) -> "Texts":
        """A part of each text, by its bytes."""
        return Texts(self.data, self.starts + start, self.starts + end)

    def holds(self, byte: str) -> Array:
        found = positions(self.data, byte) if encoded(byte) in self.data else np.zeros(0)
        return any_between(found, self.starts, self.ends)

    def blocks(self) -> Iterator[tuple[Array, bytes]]:
        """Texts of one size at a time: their indices, and the texts as lines."""
        for at in range(0, len(self), BLOCK):
            sizes = self[at : at + BLOCK].sizes
            for size in np.flatnonzero(np.bincount(sizes)).tolist():
                rows = at + np.flatnonzero(sizes == size)
                windows = np.ndarray(len(self.data) - size, f"V{size + 1}", self.data, strides=(1,))
                lines: Array = windows[self.starts.take(rows)]
                lines.view(np.uint8)[size :: size + 1] = ord("\n")
                yield rows, lines.tobytes()

    def distinct(self, shape: bytes | None = None) -> tuple[list[str], Array]:
        """The different texts, or their shapes, and which of them each text has."""
        seen = defaultdict[bytes, int](count().__next__)  # numbers each as it comes
        which = np.empty(len(self), np.int32)
        for rows, block in self.blocks():
            lines = np.frombuffer(block.translate(shape), f"S{len(block) // len(rows)}")
            runs = np.flatnonzero(np.append(True, lines[1:] != lines[:-1]))
            numbers = np.fromiter(map(seen.__getitem__, lines[runs].tolist()), np.int32)
            which[rows] = np.repeat(numbers, np.diff(runs, append=len(rows)))
        return [line[:-1].decode(errors=_ERRORS) for line in seen], which

    def map(self, function: Callable[[str], Any], kind: type, shape: bytes | None = None) -> Array:
        """The function's value for each text or its shape. It is called once for all alike."""
        texts, which = self.distinct(shape)
        return np.array([function(text) for text in texts], kind).take(which)

    def fit(self, test: Callable[[str], Any], shape: bytes | None = SHAPE) -> Array:
        """Whether each text's shape passes the test."""
        return self.map(lambda text: bool(test(text)), bool, shape)
