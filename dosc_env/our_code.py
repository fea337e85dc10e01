"""The files of our own two packages, and digests that change whenever one of them does."""

import hashlib
import os
import time
from collections.abc import Collection, Iterable
from pathlib import Path

PACKAGES = ("dosc_env", "agents")
HOME = Path(__file__).parents[1]  # the two are installed side by side
_IMPORTED_AT = time.time()


def files_of(package: Path, but: Collection[str] = ()) -> list[Path]:
    """All the code and data in a package's folder, `but` these entries at its top."""
    found = []
    for parent, folders, files in os.walk(package):
        left_out = {"__pycache__", *(but if parent == str(package) else ())}
        for names in (folders, files):
            # Editors and file managers leave hidden files and backups about.
            names[:] = [n for n in names if n not in left_out and n[0] != "." and n[-1] != "~"]
        found += [Path(parent, name) for name in files]
    return sorted(found, key=Path.as_posix)


def digest_of(files: Iterable[Path], home: Path) -> str:
    """The hash of these files' contents, and of their names from `home`."""
    total = hashlib.sha256()
    for file in files:
        name = file.as_posix().removeprefix(home.as_posix())
        total.update(os.fsencode(name) + hashlib.sha256(file.read_bytes()).digest())
    return total.hexdigest()[:32]


def edited_since_import(files: Iterable[Path]) -> bool:
    """Whether this process may be running another text than the one that is in these files."""
    now = time.time()  # a later time is a wrong clock's, and no edit
    return any(_IMPORTED_AT < file.stat().st_mtime <= now for file in files)
