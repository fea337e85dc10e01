"""A matrix in a scenario file: written inline, or named as a file."""

import dataclasses
from typing import Any

import numpy as np

from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.scenarios.files import arrays
from dosc_env.scenarios.files.sections import Section
from dosc_env.scenarios.files.table import Dialect, Width, read_table

_DIALECT_KEYS = tuple(field.name for field in dataclasses.fields(Dialect))
FILE_KEYS = ("file", "variable", *_DIALECT_KEYS)


def _has_flag(value: Any) -> bool:
    return isinstance(value, bool) or (isinstance(value, list) and any(map(_has_flag, value)))


def from_file(section: Section, key: str, name: str, width: Width, is_log: bool = False) -> Array:
    """The array `name` from the file at `key`, read with the options beside a key "file"."""
    path = section.file(key)
    options = {k: section.get(k) for k in FILE_KEYS[1:] if key == "file" and k in section}
    binary = path.suffix.lower() in arrays.SUFFIXES
    for option in options:
        if binary != (option == "variable"):
            raise section.error(
                f"{option} does not apply to a {path.suffix} file: remove it.", option
            )
    with section.at(key):
        if binary:
            variable = str(options.get("variable", name))
            return arrays.read_array(path, variable, insist="variable" in options)
        return read_table(path, Dialect(**options), width, is_log)


def matrix(section: Section, key: str, width: Width = None) -> Array:
    """The array at `key`: a number, nested lists, "file name" or {file = "name", …}."""
    value = section.require(key)
    if isinstance(value, dict):
        options = section.section(key)
        options.allow(FILE_KEYS)
        value = from_file(options, "file", key, width)
    elif isinstance(value, str):
        value = from_file(section, key, key, width)
    elif _has_flag(value):
        raise section.error(f"{key} must hold numbers, not true or false.", key)
    with section.at(key):
        return checks.real_array(key, value, allow_infinite=key in ("low", "high"))


def vectors(section: Section, key: str, size: int | None) -> Array:
    """`matrix` for a vector, or one for each agent. Files often hold a vector as a column."""
    array = matrix(section, key, size)
    from_a_file = isinstance(section.get(key), str | dict)
    if from_a_file and array.ndim == 2 and 1 in array.shape and size in (None, array.size):
        return np.ravel(array)
    return array
