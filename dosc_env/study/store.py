"""A study's folder: one file for each finished job, named by the hash of its settings."""

import contextlib
import importlib.metadata
import json
import platform
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

from dosc_env import storage
from dosc_env.errors import InputError, StorageError
from dosc_env.scoring.response import Response
from dosc_env.study import records
from dosc_env.study.provenance.fingerprint import digest
from dosc_env.study.records import DamageError, Record

FORMAT_VERSION = 7
_LIBRARIES = (
    *("dosc-env", "numpy", "scipy", "gymnasium", "pettingzoo"),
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
    """Records in `folder`. A `kind` is "study", or that of a job, such as "run"."""

    ENTRIES = (
        *("study.json", ".lock"),
        *("runs", "comparators", "references", "trainings", "trials", "checks", "responses"),
    )

    def __init__(self, folder: storage.PathLike) -> None:
        self.folder = Path(folder)

    def _path(self, kind: str, key: str) -> Path:
        return self.folder / ("study.json" if kind == "study" else f"{kind}s/{key}.json")

    def policy_path(self, key: str) -> Path:
        """Where what a `Trainable` dumped is kept."""
        return self.folder / "trainings" / f"{key}.npz"

    def put_response(self, packed: bytes) -> str:
        """Keep a packed `Response` under its checksum, which is returned for the record."""
        name = digest(packed)
        storage.write_atomically(self.folder / "responses" / f"{name}.npz", packed)
        return name

    def response(self, record: Record, whose: str) -> Response | None:
        """The record's, if it has that one whole. No score depends on it, so it may be gone."""
        if not (name := record.get("responses", {}).get(whose, "")).isalnum():
            return None
        with contextlib.suppress(OSError):
            packed = (self.folder / "responses" / f"{name}.npz").read_bytes()
            return Response.unpacked(packed) if digest(packed) == name else None
        return None

    def put(self, kind: str, key: str, record: Record) -> None:
        header = {"format": f"dosc-env {kind}", "format_version": FORMAT_VERSION}
        storage.write_atomically(
            self._path(kind, key), json.dumps(header | record, allow_nan=False)
        )

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other studies out. The system ends the lock with this process, however that ends."""
        import filelock

        storage.require_writable(self.folder)
        lock = filelock.FileLock(self.folder / ".lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise StorageError(
                f"{self.folder} is in use by another study: wait for it, or choose another folder."
            ) from None
        except OSError as error:
            raise StorageError(f"Cannot lock {self.folder}: {error.strerror}.") from error
        try:
            yield
        finally:
            lock.release()

    def _parsed(self, path: Path) -> object:
        try:
            return json.loads(path.read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            raise DamageError("it is missing") from None
        except (ValueError, RecursionError):
            raise DamageError("it is not JSON") from None
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error

    def _read(self, kind: str, key: str, check: Callable[[Record], None]) -> Record:
        path = self._path(kind, key)
        try:
            record = self._parsed(path)
            if (
                not isinstance(record, dict)
                or record.get("format") != f"dosc-env {kind}"
                or type(record.get("format_version")) is not int
            ):
                raise DamageError(f"it is not a dosc-env {kind} file")
            storage.require_format(record, f"dosc-env {kind}", FORMAT_VERSION, path)
            check(record)
        except DamageError as damage:
            raise DamageError(f"{path} is missing or damaged: {damage}") from None
        return record

    def job(self, kind: str, key: str, about: Record) -> Record:
        """A job's whole record, or `DamageError`. `about` is its scenario in the manifest."""
        return self._read(kind, key, lambda record: records.check_job(record, kind, key, about))

    def study(self) -> Record:
        """The whole manifest as this version has it, or `DamageError`."""
        if not self._path("study", "").exists():
            raise InputError(
                f"{self.folder} holds no finished study: run it, or run it again to resume."
            )
        return records.migrated(self._read("study", "", records.check_study))

    def require_ours(self) -> None:
        """Refuse to write over a later release's study, or a stranger's file."""
        path = self._path("study", "")
        with contextlib.suppress(DamageError):
            found = self._parsed(path)
            marked = isinstance(found, dict) and found.get("format") == "dosc-env study"
            if not marked:
                raise InputError(
                    f"{path} is not a dosc-env study file: choose another folder, or delete it "
                    "if it is a damaged one."
                )
            self.study()
