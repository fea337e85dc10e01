"""The variables of a .mat file, with the fields of structs under dotted names such as "sys.A"."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io
import scipy.sparse

from dosc_env.errors import InputError
from dosc_env.extras import require_extra
from dosc_env.model import budgets
from dosc_env.model.arrays import Array
from dosc_env.readers.reading import Variables

if TYPE_CHECKING:
    from h5py import Dataset, Group

_NUMERIC = ("double", "single", "int", "uint", "float", "sparse")
_HDF5_SIGNATURE, _MATLAB_HEADER = b"\x89HDF\r\n\x1a\n", 512
_MAX_DEPTH = 20


def _require_matrix(what: str, kind: str, shape: tuple[int, ...]) -> None:
    if kind.startswith("complex"):
        raise InputError(f"{what} is complex: save a real matrix.")
    if not kind.startswith(_NUMERIC):
        raise InputError(
            f"{what} is of the class {kind!r}: save a plain numeric matrix, "
            "such as ssdata or table2array gives."
        )
    budgets.within_budget(what, *shape)


def _dense(what: str, value: scipy.sparse.csc_array | Array) -> Array:
    kinds = {"U": "char", "O": "cell", "V": "struct array or object"}
    _require_matrix(what, kinds.get(value.dtype.kind, value.dtype.name), value.shape)
    return np.asarray(value if isinstance(value, np.ndarray) else value.toarray())


def _fields(path: Path, name: str, value: Array) -> Iterator[tuple[str, Callable[[], Array]]]:
    if type(value) is np.ndarray and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(path, f"{name}.{field}", value[field].item())
    else:
        yield name, partial(_dense, f"{name} in {path}", value)


def _classic(path: Path) -> Variables:
    """Up to v7.2."""

    def matrix(name: str, kind: str, shape: tuple[int, ...]) -> Array:
        _require_matrix(f"{name} in {path}", kind, shape)
        return _dense(f"{name} in {path}", scipy.io.loadmat(path, variable_names=[name])[name])

    try:
        listed = scipy.io.whosmat(path)
    except TypeError:  # SciPy cannot list a file that holds an object, but can load the rest
        loaded = [item for item in scipy.io.loadmat(path).items() if not item[0].startswith("__")]
        return dict(field for name, value in loaded for field in _fields(path, name, value))
    found: Variables = {}
    for name, shape, kind in listed:
        if kind == "struct" and shape == (1, 1):
            found.update(_fields(path, name, scipy.io.loadmat(path, variable_names=[name])[name]))
        elif not name.startswith("__"):
            found[name] = partial(matrix, name, "struct array" if kind == "struct" else kind, shape)
    return found


def _class_of(node: "Dataset | Group") -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _stored(what: str, node: "Dataset") -> Array:
    if node.external or node.is_virtual:
        raise InputError(f"{what} is stored in another file: save it again from MATLAB.")
    complex_parts = node.dtype.names == ("real", "imag")
    kind = "cell or struct array" if node.dtype.kind == "O" else node.dtype.name
    _require_matrix(what, "complex" if complex_parts else kind, node.shape)
    return np.asarray(node[()])


def _hdf5_matrix(what: str, node: "Dataset | Group") -> Array:
    # Only MATLAB's own marks tell that the axes are stored in reverse.
    unmarked = "double" if node.file.userblock_size else "plain HDF5 dataset"
    _require_matrix(what, _class_of(node) or unmarked, ())
    if node.attrs.get("MATLAB_empty", 0):
        return np.zeros((0, 0))
    if "MATLAB_sparse" not in node.attrs:
        return _stored(what, node).T
    starts = _stored(what, node["jc"]).astype(np.int64)
    shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
    budgets.within_budget(what, *shape)
    if "data" not in node:
        return np.zeros(shape)
    entries, rows = _stored(what, node["data"]), _stored(what, node["ir"]).astype(np.int64)
    matrix = scipy.sparse.csc_array((entries, rows, starts), shape)
    matrix.check_format()
    return np.asarray(matrix.toarray())


def _hdf5(path: Path, group: "Group", prefix: str = "") -> Variables:
    """v7.3."""
    import h5py

    found: Variables = {}
    for key in group:
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        is_struct = isinstance(node, h5py.Group) and _class_of(node) in ("struct", "")
        if is_struct and name.count(".") < _MAX_DEPTH:
            found |= _hdf5(path, node, f"{name}.")
        else:
            found[name] = partial(_hdf5_matrix, f"{name} in {path}", node)
    return found


@contextlib.contextmanager
def variables(path: Path) -> Iterator[Variables]:
    with path.open("rb") as file:
        top = file.read(_MATLAB_HEADER + len(_HDF5_SIGNATURE))
    if not (top.startswith(_HDF5_SIGNATURE) or top[_MATLAB_HEADER:] == _HDF5_SIGNATURE):
        yield _classic(path)
        return
    require_extra("h5py", "files", f"Reading {path}, which is in MATLAB's v7.3 format,")
    import h5py

    with h5py.File(path, "r") as root:
        yield _hdf5(path, root)
