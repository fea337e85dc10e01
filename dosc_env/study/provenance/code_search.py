"""Finds a controller's file, and the user's modules that it imports, without running any."""

import ast
import contextlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import PathFinder
from pathlib import Path

from dosc_env.errors import InputError
from dosc_env.study.provenance.fingerprint import OURS, is_users
from dosc_env.study.provenance.user_code import ModuleText, UserCode

_IMPORTING_CALLS = ("import_module", "__import__")


def _is_taken(name: str) -> bool:
    """Whether `import name` keeps its usual meaning, whatever file of that name the user has."""
    if name in sys.stdlib_module_names or name in OURS or name.startswith("__"):
        return True
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and not is_users(file)


def _installed(name: str) -> bool:
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if not is_users(entry)])
    return spec is not None and spec.origin is not None


def _read(path: Path) -> ModuleText:
    """The module in a file, or the package in a folder."""
    file, folder = (path / "__init__.py", str(path)) if path.is_dir() else (path, None)
    if folder and not file.is_file():
        return ModuleText(None, b"", folder)
    try:
        return ModuleText(str(file), file.read_bytes(), folder)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}.") from error


def _located(name: str, folders: Sequence[str]) -> Path | None:
    """Where Python would find `name` in these folders."""
    paths = [Path(folder, name) for folder in folders]
    for path in paths:
        if (path / "__init__.py").is_file():
            return path
        if (file := path.with_name(f"{name}.py")).is_file():
            return file
    return next((path for path in paths if path.is_dir()), None)


def _imports(source: ModuleText) -> Iterator[str]:
    """Each name that `source` may import, at any depth. A relative one keeps its dots."""
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):  # importing it will say so
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                base = "." * level + (f"{module}." if module else "")
                yield from (base + alias.name for alias in names)
            case ast.Call(ast.Name(id=call) | ast.Attribute(attr=call), [ast.Constant(str(name))]):
                if call in _IMPORTING_CALLS:
                    yield name


class _Search:
    """Collects `sources` from `folders`, following their imports."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self.folders = tuple(dict.fromkeys((*map(str, folders), os.getcwd())))
        self.sources: dict[str, ModuleText] = {}

    def add(self, name: str, source: ModuleText) -> None:
        self.sources[name] = source
        package = name if source.folder else name.rpartition(".")[0]
        for imported in _imports(source):
            with contextlib.suppress(ImportError):  # a relative import that leads nowhere
                self.follow(importlib.util.resolve_name(imported, package))

    def follow(self, name: str) -> None:
        """Add `name` and its parents, as far as they are the user's."""
        parent, _, last = name.rpartition(".")
        if parent:
            self.follow(parent)
        if name in self.sources or not last:
            return
        if not parent:
            path = self._top_level(name)
        else:
            folder = self.sources[parent].folder if parent in self.sources else None
            path = _located(last, [folder]) if folder else None
        if path is not None:
            self.add(name, _read(path))

    def _top_level(self, name: str) -> Path | None:
        path = None if _is_taken(name) else _located(name, self.folders)
        if path is not None and path.is_dir() and not (path / "__init__.py").is_file():
            # A bare folder gives way to any real module, as it does in Python.
            usual = getattr(sys.modules.get(name), "__spec__", None) or PathFinder.find_spec(name)
            return path if usual is None or usual.origin is None else None
        return path


def _from_file(file: Path) -> tuple[str, _Search]:
    outermost = file
    while (outermost.parent / "__init__.py").is_file() and outermost.parent.name:
        outermost = outermost.parent
    search, source = _Search([file.parent, outermost.parent]), _read(file)
    # Only a file that needs its package is loaded in it, as that runs the package's code too.
    top = outermost if any(name.startswith(".") for name in _imports(source)) else file
    name = top.name.removesuffix(".py").replace(".", "_")
    if _is_taken(name) or _installed(name):
        name = f"users_{name}"
    search.add(name, _read(top))
    inner = file.with_suffix("").parts[len(top.parts) :]
    name = ".".join((name, *inner)).removesuffix(".__init__")
    search.follow(name)
    return name, search


def find_code(module: str, folder: Path) -> tuple[str, UserCode]:
    """The name to import for "file.py" or "some.module", and the user's files behind it.

    Both are looked for from `folder`. A module that is in neither that nor the working folder
    is left to Python's usual search.
    """
    if module.endswith(".py"):
        if not (file := folder / module).is_file():
            raise InputError(f"There is no file {file}: check the controller's path.")
        name, search = _from_file(file.parent.resolve() / file.name)
    else:
        name, search = module, _Search([folder.resolve()])
        search.follow(module)
    return name, UserCode(search.sources, search.folders)
