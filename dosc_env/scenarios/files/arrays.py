"""Arrays from NumPy's and MATLAB's files. Shapes and types are judged before any data is read."""

import zipfile
from collections.abc import Collection
from pathlib import Path

import numpy as np
import scipy.sparse

from dosc_env import storage
from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.model.checks import Array
from dosc_env.scenarios.files.decoding import plain_name, require_file

SUFFIXES = (".npy", ".npz", ".mat")
MAX_MEGABYTES = 2100


def _pick(path: Path, present: Collection[str], wanted: str, insist: bool) -> str:
    alike = [name for name in present if plain_name(name) == plain_name(wanted)]
    if wanted in present:
        return wanted
    if len(alike) == 1 or (len(present) == 1 and not insist):
        return next(iter(alike or present))
    raise InputError(
        f"{path} has no variable {wanted!r}. Set variable to one of: {', '.join(present) or '-'}."
    )


def _from_matlab(path: Path, variable: str, insist: bool) -> Array:
    from scipy.io import loadmat, whosmat

    try:
        listed = {name: (shape, kind) for name, shape, kind in whosmat(path)}
    except NotImplementedError:
        raise InputError(f"{path} is in MATLAB's v7.3 format: save it with '-v7'.") from None
    name = _pick(path, listed, variable, insist)
    shape, kind = listed[name]
    if not kind.startswith(("double", "single", "int", "uint", "sparse")):
        raise InputError(f"{name} in {path} is a {kind}: save a plain numeric matrix.")
    checks.within_budget(f"{name} in {path}", *shape)
    value = loadmat(path, variable_names=[name])[name]
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def read_array(path: Path, variable: str, insist: bool) -> Array:
    """The array called `variable`, or the file's only one unless the caller `insist`s."""
    require_file(path, MAX_MEGABYTES)
    try:
        if path.suffix.lower() == ".mat":
            return _from_matlab(path, variable, insist)
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return storage.read_npy(file, path)
        with zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            return storage.read_npy(
                archive.open(f"{_pick(path, names, variable, insist)}.npy"), path
            )
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and SciPy each have their own
        raise InputError(f"{path} is not a readable {path.suffix} file ({error}).") from error
