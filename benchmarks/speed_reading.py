"""The memory and the time that reading a large CSV recording takes. speed.py reports them."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dosc_env.readers.files import read_file
from dosc_env.readers.options import Need, Options

ROWS, WIDTH = 1_000_000, 3


class Sample(NamedTuple):
    """A file, the keys that a scenario reads it with, and the arguments of numpy.loadtxt."""

    text: str
    options: Options
    loadtxt: dict[str, Any]


def _samples(rows: int) -> Iterator[tuple[str, Sample]]:
    """numpy.loadtxt is given what it needs to read the same: the times, and the decimal commas."""
    values = np.random.default_rng(0).normal(size=(rows, WIDTH))
    lines = [",".join(f"{value:.6f}" for value in row) + "\n" for row in values.tolist()]
    header = ",".join(f"w{i}" for i in range(WIDTH)) + "\n"
    named, below_header = header + "".join(lines), {"delimiter": ",", "skiprows": 1}
    yield "plain numbers", Sample("".join(lines), Options(), {"delimiter": ","})
    yield "a header", Sample(named, Options(), below_header)

    times = np.datetime64("2026-01-01T00:00:00") + np.arange(rows)
    stamped = "".join(map("{},{}".format, times.astype(str), lines))
    fields = {"dtype": [("time", "datetime64[s]"), ("values", float, WIDTH)]}
    yield "time stamps", Sample(f"time,{header}{stamped}", Options(), below_header | fields)

    german = named.replace(",", ";").replace(".", ",")
    commas = {"delimiter": ";", "converters": lambda cell: float(cell.replace(",", "."))}
    yield "decimal commas", Sample(german, Options(), below_header | commas)

    for row in range(rows // 200, rows, rows // 100):
        lines[row] = "NaN," + lines[row].partition(",")[2]
    yield "100 gaps", Sample(header + "".join(lines), Options(fill="interpolate"), below_header)


def _seconds(call: Callable[[], Any]) -> float:
    started = time.process_time()
    call()
    return time.process_time() - started


def _peak_bytes(call: Callable[[], Any]) -> int:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def reading(passes: int) -> Iterator[tuple[str, float, str, float]]:
    """What, the measured ratio, "≤" and the goal, for each usual kind of large file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "recording.csv")
        for kind, sample in _samples(ROWS):
            path.write_text(sample.text)
            ours = partial(read_file, path, sample.options, Need("w", WIDTH, "recording"))
            theirs = partial(np.loadtxt, path, **sample.loadtxt)
            seconds = np.min(
                [(_seconds(ours), _seconds(theirs)) for _ in range(min(passes, 3))], axis=0
            )
            what = f"{ROWS:,} rows of CSV with {kind}"
            yield f"{what}: memory / its size", _peak_bytes(ours) / path.stat().st_size, "≤", 8
            yield f"{what}: time / numpy.loadtxt's", float(seconds[0] / seconds[1]), "≤", 5
