"""Named arrays from NumPy's and MATLAB's files. Shapes and types are judged before the data."""

import contextlib
import zipfile
from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

from dosc_env import storage
from dosc_env.errors import InputError
from dosc_env.model.arrays import Array
from dosc_env.readers import matlab_files
from dosc_env.readers.decoding import plain_name, unpacking
from dosc_env.readers.reading import Variables

SUFFIXES = (".npy", ".npz", ".mat")
MAX_MEGABYTES = 2100


def _matches(present: Collection[str], wanted: str) -> list[str]:
    """The variables called `wanted`, else the fields. The exact spelling goes first."""
    tests = (
        lambda name: name == wanted,
        lambda name: plain_name(name) == plain_name(wanted),
        lambda name: name.endswith(f".{wanted}"),
        lambda name: plain_name(name).endswith(f".{plain_name(wanted)}"),
    )
    return next(filter(None, (list(filter(test, present)) for test in tests)), [])


def pick(
    source: Path | str, present: Collection[str], key: str, variable: str | None, insist: bool
) -> str:
    """The name to read for `key`.

    Args:
        source: The file, for messages.
        present: Its names, with the fields of structs as "sys.A".
        key: The name that the scenario has for the array.
        variable: The array that the user named, or the struct that holds it.
        insist: Whether the only array there is must have the right name too.
    """
    if list(present) == [""]:
        return ""
    if not present:
        raise InputError(f"{source} holds no variables: save {key} in it.")
    wanted = key
    if variable is not None:
        inside = [n for n in present if plain_name(n).startswith(f"{plain_name(variable)}.")]
        present, wanted, insist = (inside, key, insist) if inside else (present, variable, True)
    alike = _matches(present, wanted)
    if len(alike) == 1 or (len(present) == 1 and not insist):
        return next(iter(alike or present))
    problem = "more than one" if alike else "no"
    raise InputError(
        f"{source} has {problem} variable {wanted!r}. "
        f"Set variable to one of: {', '.join(alike or present)}."
    )


@contextlib.contextmanager
def variables(path: Path) -> Iterator[Variables]:
    """The arrays of a file. That of a .npy file has an empty name."""
    with unpacking(path, MAX_MEGABYTES), path.open("rb") as file:
        if path.suffix.lower() == ".mat":
            with matlab_files.variables(path) as present:
                yield present
        elif path.suffix.lower() == ".npy":
            yield {"": partial(storage.read_npy, file, path)}
        else:
            archive = zipfile.ZipFile(file)

            def read(name: str) -> Array:
                return storage.read_npy(archive.open(name), path)

            yield {name.removesuffix(".npy"): partial(read, name) for name in archive.namelist()}
