"""A study's folder: one file for each finished job, named by the hash of its settings."""

import importlib.metadata
import json
import platform
from functools import cache
from pathlib import Path
from typing import Any

from dosc_env import storage
from dosc_env.errors import InputError

FORMAT_VERSION = 1
_LIBRARIES = (
    *("dosc-env", "numpy", "scipy", "gymnasium", "pettingzoo", "cvxpy", "clarabel"),
    *("stable-baselines3", "torch", "ray"),
)


@cache
def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        for found in importlib.metadata.distributions(name=name):
            versions.setdefault(name, found.version)
    return versions


class Store:
    """Records of a `kind` ("run", "comparator", "training" or "study") in `folder`."""

    def __init__(self, folder: storage.PathLike) -> None:
        self.folder = Path(folder)

    def _path(self, kind: str, key: str) -> Path:
        return self.folder / ("study.json" if kind == "study" else f"{kind}s/{key}.json")

    def policy_path(self, key: str) -> Path:
        """Where what a `Trainable` dumped is kept."""
        return self.folder / "trainings" / f"{key}.npz"

    def put(self, kind: str, key: str, record: dict[str, Any]) -> None:
        header = {"format": f"dosc-env {kind}", "format_version": FORMAT_VERSION}
        storage.write_atomically(
            self._path(kind, key), json.dumps(header | record, allow_nan=False)
        )

    def get(self, kind: str, key: str = "") -> Any:
        """The record, or None if it is missing or damaged and so has to be computed again."""
        path = self._path(kind, key)
        try:
            record = json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        storage.require_format(record, f"dosc-env {kind}", FORMAT_VERSION, path)
        return record
