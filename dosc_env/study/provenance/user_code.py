"""A user's modules, held as text, so that two folders' modules of one name never meet."""

import builtins
import contextlib
import importlib
import importlib.util
import itertools
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from dosc_env import our_code
from dosc_env.study.provenance.fingerprint import OURS, digest, is_users


class ModuleText(NamedTuple):
    """A module. A package has a `folder`, and no `file` if it lacks an __init__.py."""

    file: str | None
    text: bytes
    folder: str | None


def _top(name: str) -> str:
    return name.partition(".")[0]


def _take_out(tops: set[str]) -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in tops}


def _found_in(module: ModuleType | None, folders: set[Path]) -> bool:
    spec = getattr(module, "__spec__", None)
    places = [] if spec is None else [*(spec.submodule_search_locations or [spec.origin])]
    return any(place and Path(place).parent in folders for place in places)


class UserCode(Loader):
    """The `sources` by module name, as they were when read, and the `folders` that they came from.

    It pickles without what it has loaded. So each job runs the very text that its key stands for,
    afresh, and needs no disk for it.
    """

    def __init__(self, sources: Mapping[str, ModuleText], folders: Sequence[str]) -> None:
        self._sources, self._folders = sources, folders
        self._tops = {_top(name) for name in sources}
        self._loaded: dict[str, ModuleType] = {}
        self._outer_path: list[str] = []
        # What these modules put on sys.path, before and behind the rest. The folders serve
        # modules that no import statement names, and come last so that they hide no library.
        self._before, self._behind = list[str](), list(folders)

    def __reduce__(self) -> tuple[object, ...]:
        return UserCode, (self._sources, self._folders)

    @property
    def digests(self) -> dict[str, str]:
        """The hash of each module's text."""
        return {name: digest(source.text) for name, source in sorted(self._sources.items())}

    @property
    def homes(self) -> set[str]:
        """The folders that the modules lie in."""
        return {str(Path(source.file).parent) for source in self._sources.values() if source.file}

    @contextlib.contextmanager
    def importable(self) -> Iterator[None]:
        """Meanwhile, these modules have their names. Afterwards `sys` is as it was."""
        if self in sys.meta_path:
            yield
            return
        hidden = _take_out(self._tops)
        self._outer_path, known = list(sys.path), set(sys.modules)
        sys.modules.update(self._loaded)
        sys.meta_path.insert(0, self)
        sys.path[:] = [*self._before, *sys.path, *self._behind]
        importlib.invalidate_caches()
        try:
            yield
        finally:
            self._withdraw(set(sys.modules) - known - set(OURS))
            sys.modules.update(hidden)

    def _is_added(self, entry: str) -> bool:
        return entry not in self._outer_path and is_users(str(entry))

    def _ahead(self) -> list[str]:
        return list(itertools.takewhile(self._is_added, sys.path))

    def _withdraw(self, new_modules: set[str]) -> None:
        """Take the user's modules and folders out of `sys`, and keep them for the next time."""
        added = list(dict.fromkeys(filter(self._is_added, sys.path)))
        folders = set(map(Path, added))
        self._tops |= {
            n for n in new_modules if n == _top(n) and _found_in(sys.modules[n], folders)
        }
        self._loaded, self._before = _take_out(self._tops), self._ahead()
        self._behind = [e for e in dict.fromkeys((*self._folders, *added)) if e not in self._before]
        libraries = [e for e in sys.path if e not in self._outer_path and e not in added]
        sys.path[:] = [*self._outer_path, *libraries]
        sys.meta_path.remove(self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: object = None
    ) -> ModuleSpec | None:
        """Python's finder protocol."""
        if name in OURS:  # an agents.py in the working folder would come first on the path
            return PathFinder.find_spec(name, [str(our_code.HOME)])
        if (source := self._sources.get(name)) is None:
            return None
        chosen = PathFinder.find_spec(name, path or self._ahead())
        if (
            chosen
            and chosen.origin
            and Path(chosen.origin).resolve() != Path(source.file or "").resolve()
        ):
            return chosen  # the user's code has put another folder first
        spec = ModuleSpec(name, self, origin=source.file)
        spec.has_location = source.file is not None
        spec.submodule_search_locations = [source.folder] if source.folder else None
        return spec

    def exec_module(self, module: ModuleType) -> None:
        """Python's loader protocol. It keeps no bytecode, which can outlive a quick edit."""
        source = self._sources[module.__name__]
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": self._import}
        exec(compile(source.text, source.file or "", "exec", dont_inherit=True), vars(module))

    def get_source(self, name: str) -> str:
        """For tracebacks where the file is absent."""
        return importlib.util.decode_source(self._sources[name].text)

    def get_resource_reader(self, name: str) -> object:
        """For `importlib.resources`, which reads a package's data from the disk."""
        return SourceFileLoader(name, self._sources[name].file or "").get_resource_reader(name)

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        """The `import` statement of these modules: it finds their siblings whenever it runs."""
        with self.importable() if level or _top(name) in self._tops else contextlib.nullcontext():
            return builtins.__import__(name, globals, locals, fromlist, level)
