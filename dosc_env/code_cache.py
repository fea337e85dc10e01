"""Keeps the machine code of our own packages on disk, for as long as none of their source changes.

Numba's own cache watches a function's file alone, though constants and callees from other files
are compiled in, and it raises on a damaged file. This one keeps Numba's choice of folder and its
way to serialise code, and replaces the files.
"""

import contextlib
import hashlib
import pickle
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, serialize

from dosc_env import our_code

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Each global that a cached function names: its module's namespace, its name and its first value.
_globals_read: list[tuple[dict[str, object], str, object]] = []


@cache
def _sources(package: str) -> list[Path]:
    """Those of `package` and of `dosc_env`, which `agents` builds on."""
    folders = [our_code.HOME / name for name in sorted({"dosc_env", package})]
    return [file for f in folders for file in our_code.files_of(f) if file.suffix == ".py"]


@cache
def _stamp(package: str) -> bytes | None:
    """All that the package's machine code is made from, or None if that is not on the disk."""
    source = our_code.digest_of(_sources(package), our_code.HOME)
    if our_code.edited_since_import(_sources(package)):
        return None
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return repr((source, versions)).encode()


def _is_patched() -> bool:
    """Whether a constant or a callee has been replaced in this process, as an experiment may."""
    return any(space.get(name) is not value for space, name, value in _globals_read)


class _Files:
    """One file for each signature of a function: a checksum of the stamp and the code, then that.

    A stale file and a damaged one both fail the checksum, and are written over. There is no index,
    so processes that compile at the same time cannot mix up their entries.
    """

    def __init__(self, stem: Path, package: str) -> None:
        self._stem, self._package = stem, package

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def load(self, key: object) -> object:
        """The code for this signature and processor, or None."""
        try:
            stamp, content = _stamp(self._package), self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if stamp is None or _is_patched() or checksum != hashlib.sha256(stamp + pickled).digest():
            return None
        stored_key, code = pickle.loads(pickled)
        return code if stored_key == key else None

    def save(self, key: object, code: object) -> None:
        """Write atomically, unless the code may not be what the stamp stands for."""
        stamp = _stamp(self._package)
        if stamp is None or _is_patched() or our_code.edited_since_import(_sources(self._package)):
            return
        pickled, draft = serialize.dumps((key, code)), Path(f"{self._stem}.{uuid.uuid4().hex[:16]}")
        try:
            draft.write_bytes(hashlib.sha256(stamp + pickled).digest() + pickled)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: object, package: str) -> None:
        super().__init__(function)
        self._cache_file = _Files(Path(self.cache_path, self._impl.filename_base), package)

    def save_overload(self, signature: object, code: object) -> None:
        with contextlib.suppress(OSError):  # a full disk, say: the next process compiles again
            super().save_overload(signature, code)


def keep_if_ours(dispatcher: Any) -> None:
    """Give what `njit` returned a cache, if its source is ours and some folder can be written."""
    if (function := getattr(dispatcher, "py_func", None)) is None:  # NUMBA_DISABLE_JIT is set
        return
    file, space = Path(function.__code__.co_filename), function.__globals__
    for package in our_code.PACKAGES:
        if file.is_relative_to(our_code.HOME / package):
            names = space.keys() & function.__code__.co_names
            _globals_read.extend((space, name, space[name]) for name in names)
            with contextlib.suppress(RuntimeError):  # Numba found no folder
                dispatcher._cache = _Cache(function, package)  # noqa: SLF001
