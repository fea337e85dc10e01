"""The way in: picks the reader for a file's format, and treats the gaps and times it finds."""

import contextlib
import math
from pathlib import Path

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.arrays import Array
from dosc_env.readers import arrays, gaps, matlab_text, plants, steps, timing, workbooks
from dosc_env.readers.decoding import read_text
from dosc_env.readers.options import TABLE_KEYS, Need, Options
from dosc_env.readers.reading import Reading, Variables, counted, warn
from dosc_env.readers.table import Grid, read_table

MAX_TEXT_MEGABYTES = 200
_OTHER_WORKBOOKS = (".xlsb", ".ods", ".numbers")


def _variables(path: Path, options: Options) -> contextlib.AbstractContextManager[Variables]:
    if path.suffix.lower() in arrays.SUFFIXES:
        options.refuse(("encoding", *TABLE_KEYS), f"a {path.suffix} file")
        return arrays.variables(path)
    options.refuse(TABLE_KEYS, "a matrix typed as in MATLAB")
    text = read_text(path, MAX_TEXT_MEGABYTES, options.encoding)
    return contextlib.nullcontext(matlab_text.variables(str(path), text))


def _states(A: Array) -> int:
    return A.shape[-1] if A.ndim == 3 else math.isqrt(A.size)


def read_variable(path: Path, options: Options, need: Need, insist: bool) -> tuple[str, Reading]:
    """The name and the numbers for a key in a binary file or a MATLAB script."""
    with _variables(path, options) as present:
        name = arrays.pick(path, present, need.name, options.variable, insist)
        values = present[name]()
        source = f"{path}, variable {name}" if name not in ("", matlab_text.UNNAMED) else str(path)
        if not values.size:
            raise InputError(f"{source} is empty: fill it.")
        conflict = plants.conflict(present, name, _states(values), need.has_step)
        has_outputs = need.has_step is not None and f"{name[:-1]}C" in present
    # Only a struct ties Ts and E to A, and to name A itself is to vouch for it.
    if conflict:
        is_tied, is_named = "." in name, options.variable == name
        message = f"{source}: {conflict}."
        if not is_named:
            message += f' If not, set A = {{ file = "{path.name}", variable = "{name}" }}.'
        if is_tied and not is_named:
            raise InputError(message)
        if is_tied or not is_named:
            warn(message)
    values = values.astype(float) if values.dtype.kind in "iuf" else values
    reading = Reading.of_array(source, values)
    if has_outputs:
        reading.notes.append("the file also has a C, which only the key C of [system] takes")
    return name, reading


def _require_rounds_in_rows(reading: Reading, need: Need) -> None:
    """An array has no names to find its clock by, so its shape must be right as it stands."""
    shape = reading.values.shape
    if need.role != "recording" or len(shape) != 2 or need.width in (None, shape[1]):
        return
    cure = "If time runs along its rows, transpose it" if shape[0] < shape[1] else "Cut it to that"
    raise InputError(
        f"{reading.source} has {counted(shape[0], 'row')} and {counted(shape[1], 'column')}, but "
        f"needs a row for each round and a width of {need.width}. {cure}. Drop any times from it, "
        "or save it as CSV and pick the values with columns."
    )


def _read(path: Path, options: Options, need: Need) -> tuple[Reading, steps.Clock | None]:
    suffix = path.suffix.lower()
    if suffix in _OTHER_WORKBOOKS:
        raise InputError(f"{path} is in a format that is not read: save it as .xlsx or CSV.")
    if suffix in workbooks.SUFFIXES:
        return read_table(Grid.of_workbook(path, options, need), options, need)
    if suffix not in arrays.SUFFIXES:
        names = [*options.names, *(options.where or {})]
        text = read_text(path, MAX_TEXT_MEGABYTES, options.encoding, names)
        if not (matlab_text.is_script(text) or (suffix == ".m" and "=" in text)):
            grid = Grid.of_text(path, text, options, need)
            del text  # the grid has its own copy
            return read_table(grid, options, need)
    reading = read_variable(path, options, need, insist=False)[1]
    _require_rounds_in_rows(reading, need)
    return reading, None


def mend(reading: Reading, clock: steps.Clock | None, options: Options, need: Need) -> None:
    """Treat the gaps and the times of `reading` in place, as `options` ask."""
    if reading.values.dtype.kind != "f":
        checks.real_array(need.name, reading.values)
    if need.role == "recording":
        gaps.mark_missing(reading, options)
        times = clock.timeline.times if clock else None
        gaps.doubt_long_runs(reading, options, times)
        gaps.fill(reading, options.fill, times)
    else:
        gaps.doubt_codes(reading, options)
    if clock:
        timing.put_in_step(reading, clock, options)


def read_file(path: Path, options: Options, need: Need) -> Reading:
    """The numbers of a file in any format, with gaps and times treated as `options` ask."""
    if need.role != "recording":
        options.refuse(("missing", "fill"), "anything but a recording")
    reading, clock = _read(path, options, need)
    mend(reading, clock, options, need)
    return reading
