"""The content of the files and folders that a controller or a scenario names, for its key."""

import contextlib
import functools
import glob
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from dosc_env.errors import InputWarning
from dosc_env.study.provenance.fingerprint import Reach, digest, file_digest, unrepeatable

# These keep the planning of a study to a few seconds, whatever folder an option names.
MOST_ENTRIES, MOST_BYTES = 10_000, 200_000_000


def _is_pattern(text: str) -> bool:
    """Whether it reads as a glob. A bare "*" or ".*" more likely means something else."""
    return all(re.search(needed, text) for needed in (r"[*?[]", r"[./\\]", r"\w"))


def _content(file: str) -> str | None:
    try:
        return file_digest(file)
    except OSError:  # the controller cannot read it either
        return None


def _stamp(file: str) -> str | None:
    """Changes with every write, even one that puts the old content back."""
    try:
        stat = os.stat(file)
    except OSError:
        return None
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns}"


class NamedPaths:
    """Hashes each path once. The `outputs` are what the study itself writes, and never count."""

    _measure = staticmethod(_content)

    def __init__(self, outputs: Iterable[Path]) -> None:
        self._outputs = set(map(os.path.realpath, outputs))
        self._hashed = functools.cache(self._hash)
        self._globbed = functools.cache(self._hash_matches)

    def contents(self, reach: Reach) -> dict[str, list[str]]:
        """By text: any may name a file, and an option a folder or a glob, from each home."""
        found = {}
        for text in sorted(text for text in reach.texts if text and "\0" not in text):
            forms = {os.path.expanduser(form) for form in (text, os.path.expandvars(text))} - {""}
            places = list(itertools.product({"", *reach.homes}, forms))
            paths = {os.path.join(home, form) for home, form in places}
            counts = os.path.exists if text in reach.options else os.path.isfile
            real = {os.path.realpath(path) for path in paths if counts(path)} - self._outputs
            hashes = set(map(self._hashed, real))
            if text in reach.options:
                hashes |= {self._globbed(*place) for place in places if _is_pattern(place[1])}
            if known := sorted(filter(None, hashes)):
                found[text] = known
        return found

    def _matches(self, pattern: str) -> Iterator[str]:
        for path in glob.iglob(pattern, recursive=True):
            real = Path(os.path.realpath(path))
            if self._outputs.isdisjoint(map(str, (real, *real.parents))):
                yield path
                yield from self._entries(path)

    def _hash_matches(self, home: str, pattern: str) -> str | None:
        start = "" if os.path.isabs(pattern) else os.path.join(os.path.abspath(home), "")
        matches = self._matches(glob.escape(start) + pattern)
        return self._hash_all(matches, start, f"the pattern {pattern}")

    def _entries(self, folder: str) -> Iterator[str]:
        for parent, folders, files in os.walk(folder, followlinks=True):
            folders[:] = [name for name in folders if not name.startswith((".", "__pycache__"))]
            for names in (folders, files):
                paths = {name: os.path.join(parent, name) for name in names}
                names[:] = [n for n in names if os.path.realpath(paths[n]) not in self._outputs]
                yield from (paths[name] for name in names)

    def _hash(self, path: str) -> str | None:
        if os.path.isfile(path):
            return self._measure(path)
        return self._hash_all(self._entries(path), path, f"the folder {path}")

    def _too_large(self, what: str) -> str | None:
        warnings.warn(
            f"An option names {what}, which has over {MOST_ENTRIES:,} entries, so "
            "that controller's stored runs are never reused. Name a smaller one, or a file.",
            InputWarning,
            stacklevel=1,
        )
        return digest(unrepeatable("too large"))

    def _hash_all(self, found: Iterator[str], path: str, what: str) -> str | None:
        entries = list(itertools.islice(found, MOST_ENTRIES + 1))
        if len(entries) > MOST_ENTRIES:
            return self._too_large(what)
        stats = {}
        for file in sorted(filter(os.path.isfile, entries)):
            with contextlib.suppress(OSError):  # a running job has just removed it
                stats[file] = os.stat(file)
        is_small = sum(stat.st_size for stat in stats.values()) <= MOST_BYTES
        listing = [
            (file[len(path) :], self._measure(file) if is_small else (s.st_size, s.st_mtime_ns))
            for file, s in stats.items()
        ]
        return digest(listing) if listing else None  # a new output folder changes nothing


class _Stamps(NamedPaths):
    """The same walk, with the time of each file's last change in place of its content."""

    _measure = staticmethod(_stamp)

    def _too_large(self, what: str) -> None:
        return None  # its runs are never reused anyway


class Watch:
    """Tells whether the paths behind a job are still as they were when its key was made.

    A job reads them when it runs, which may be hours later.
    """

    def __init__(self, outputs: Iterable[Path]) -> None:
        self._outputs = list(outputs)
        self._first = _Stamps(self._outputs)

    def begin(self, reach: Reach) -> Callable[[], set[str]]:
        """Call it before the paths are hashed. What it returns names those that changed since."""
        before = self._first.contents(reach)

        def changed() -> set[str]:
            now = _Stamps(self._outputs).contents(reach)
            return {text for text in before | now if before.get(text) != now.get(text)}

        return changed
