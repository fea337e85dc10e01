"""Describes anything that a result depends on as JSON, whose hash is the result's key.

Pickles will not do: equal objects pickle differently, and a class pickles as its name alone.
"""

import dataclasses
import dis
import functools
import hashlib
import importlib.metadata
import importlib.util
import json
import os
import sys
import sysconfig
import types
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from dosc_env import our_code

_INLINE_UP_TO = 64
_LONGEST_PATH = 4096
OURS = our_code.PACKAGES
_ONLY_SHOWS_RESULTS = ("report", "commands", "cli.py", "__main__.py", "terminal.py")
_WELL_BEHAVED = {*OURS, *sys.stdlib_module_names, "numpy", "scipy"}
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# What Python keeps in a class for itself. Some appear only once the class is pickled or inspected,
# and `__static_attributes__` has another order in each process.
_CLASS_NOISE = (
    *("_abc_impl", "__dict__", "__weakref__", "__slotnames__", "__dataclass_fields__"),
    *("__annotations__", "__annotations_cache__", "__annotate__", "__annotate_func__"),
    *("__firstlineno__", "__static_attributes__"),
)
_CONTAINERS = (list, tuple, set, frozenset, dict, types.MappingProxyType)
_Code = types.ModuleType | types.FunctionType | type


def digest(description: object) -> str:
    text = description if isinstance(description, bytes) else json.dumps(description).encode()
    return hashlib.sha256(text).hexdigest()[:32]


def file_digest(path: str | os.PathLike[str]) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


@functools.cache
def _folder_digest(folder: Path) -> str:
    left_out = _ONLY_SHOWS_RESULTS if folder.name == "dosc_env" else ()
    return our_code.digest_of(our_code.files_of(folder, left_out), folder)


def code_digest() -> str:
    """All the code and data that were installed with dosc-env, but what only shows results."""
    return digest([_folder_digest(our_code.HOME / package) for package in OURS])


def package_digest(package: str) -> str:
    """That of one package as this process has imported it, which another copy may have hidden."""
    folders = getattr(sys.modules.get(package), "__path__", [our_code.HOME / package])
    return _folder_digest(Path(next(iter(folders))))


@functools.cache
def _distributions() -> Mapping[str, list[str]]:
    return importlib.metadata.packages_distributions()


def is_users(file: str | None) -> bool:
    """Whether a path lies outside the standard library and the installed packages."""
    return file is not None and not file.startswith(_LIBRARY_FOLDERS) and "-packages" not in file


def _own_name(code: type | types.FunctionType) -> str:
    """Without the function that it was made in, which a pickled class forgets."""
    return code.__qualname__.rpartition("<locals>.")[2]


def _nested(code: types.CodeType) -> list[types.CodeType]:
    inner = [c for c in code.co_consts if isinstance(c, types.CodeType)]
    return [code, *(deeper for c in inner for deeper in _nested(c))]


@dataclasses.dataclass
class Reach:
    """What a description came across.

    Attributes:
        modules: The user's own.
        homes: The folders that the user's code lies in.
        texts: Every string and path, be it a value or a key, and short bytes as text.
        options: Those among them that a user's object holds, or that a factory is given.
        foreign: Whether there was code other than ours, Python's, NumPy's and SciPy's.
    """

    modules: dict[str, types.ModuleType] = dataclasses.field(default_factory=dict)
    homes: set[str] = dataclasses.field(default_factory=set)
    texts: set[str] = dataclasses.field(default_factory=set)
    options: set[str] = dataclasses.field(default_factory=set)
    foreign: bool = False


class _Describer:
    """`describer(value)` is the description."""

    def __init__(self) -> None:
        self.reach = Reach()
        self._open: list[object] = []
        self._code_seen: set[int] = set()
        self._namespaces: dict[int, object] = {}  # held, so that no id is used again

    def _names(self, value: object) -> object:
        """Marks a dictionary of attributes or keywords. A `self.data` names no folder."""
        self._namespaces[id(value)] = value
        return value

    def _key(self, key: object, holder: object) -> str:
        if not isinstance(key, str):
            return json.dumps(self(key))
        return key if key.isidentifier() and id(holder) in self._namespaces else self._text(key)

    def _text(self, text: str) -> str:
        self.reach.texts.add(text)
        holder = next((v for v in reversed(self._open) if type(v) not in _CONTAINERS), None)
        if not isinstance(holder, _Code) and type(holder).__module__.split(".")[0] not in OURS:
            self.reach.options.add(text)
        return text

    def __call__(self, value: object) -> object:
        if isinstance(value, str | os.PathLike):
            return self._text(os.fsdecode(value))
        if isinstance(value, np.generic):
            return self(value.item())
        if isinstance(value, float) and not np.isfinite(value):
            return repr(value)
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, bytes | bytearray):
            if len(value) <= _LONGEST_PATH:
                self._text(value.decode(sys.getfilesystemencoding(), "surrogateescape"))
            return {"sha256": digest(bytes(value))}
        if any(value is holder for holder in self._open):
            return "itself"
        self._open.append(value)
        try:
            return self._composite(value)
        finally:
            self._open.pop()

    def _composite(self, value: Any) -> object:
        if isinstance(value, np.ndarray):
            if value.size <= _INLINE_UP_TO or value.dtype.hasobject:
                return self(value.tolist())
            return {
                "shape": value.shape,
                "type": value.dtype.name,
                "sha256": digest(value.tobytes()),
            }
        if scipy.sparse.issparse(value):
            rows = value.tocsr()
            return self([rows.shape, rows.indptr, rows.indices, rows.data])
        if type(value) in (list, tuple):
            return [self(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(json.dumps(self(item)) for item in value)
        if type(value) in (dict, types.MappingProxyType):
            return {self._key(k, value): self(v) for k, v in value.items()}
        if isinstance(value, functools.partial):
            return {
                "call": self(value.func),
                "args": self(value.args),
                "options": self(self._names(value.keywords)),
            }
        if isinstance(value, _Code):
            return self._code(value)
        if dataclasses.is_dataclass(value) and type(value).__module__.startswith("dosc_env."):
            fields = [field.name for field in dataclasses.fields(value) if field.init]
            return {
                "type": self(type(value)),
                **{name: self(getattr(value, name)) for name in fields},
            }
        return self._object(value)

    def _object(self, value: Any) -> object:
        if isinstance(value, property):
            return self([value.fget, value.fset])
        if isinstance(value, functools.cached_property):
            return self(value.func)
        if isinstance(value, types.MethodType):
            return self([value.__func__, value.__self__])
        if (
            isinstance(value, staticmethod | classmethod)
            or type(value).__name__ == "_lru_cache_wrapper"
        ):
            return self(value.__wrapped__)
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            # A compiled function's pickle holds a random name, and what it has compiled so far.
            return self([value.py_func, value.targetoptions, repr(value.locals)])
        if type(value).__module__.startswith("torch") and hasattr(value, "detach"):
            if value.is_meta:  # a placeholder, as TorchRL leaves in a shared network
                return self(tuple(value.shape))
            return self(value.detach().cpu().numpy())  # a tensor's pickle holds its address
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:  # a lock, say, or an open file: the type is all that can be told
            return self(type(value))
        if isinstance(recipe, str):
            return recipe
        for held in recipe[2:3]:  # its attributes; with slots, a pair of such dictionaries
            for part in held if type(held) is tuple else (held,):
                self._names(part)
        state = self([*recipe[:3], *(list(items or ()) for items in recipe[3:5])])
        return {
            "type": f"{type(value).__module__}:{_own_name(type(value))}",
            "sha256": digest(state),
        }

    def _code(self, value: _Code) -> object:
        if isinstance(value, types.ModuleType):
            home = name = value.__name__
        else:
            home = value.__module__ or "builtins"
            name = f"{home}:{_own_name(value)}"
        package, module = home.partition(".")[0], sys.modules.get(home)
        # A worker has a main module of its own, which says nothing of the caller's.
        file = None if home == "__main__" else getattr(module, "__file__", None)
        self.reach.foreign |= package not in _WELL_BEHAVED
        if package in OURS:
            return {"name": name, "sha256": package_digest(package)}
        if package in sys.stdlib_module_names or id(value) in self._code_seen:
            return name
        # A module's own `__getattr__` may raise anything at a name that it lacks.
        cells = None if isinstance(value, types.ModuleType) else getattr(value, "__closure__", None)
        closure = [self._cell(cell) for cell in cells or ()]
        if file is not None and not is_users(file):
            versions = [importlib.metadata.version(d) for d in _distributions().get(package, ())]
            source = file_digest(file) if os.path.isfile(file) else None  # not in a zip
            return {"name": name, "versions": versions, "sha256": digest([source, closure])}
        self._code_seen.add(id(value))
        if module is not None and file is not None:
            self.reach.modules[home] = module
        if place := getattr(module, "__file__", None):
            self.reach.homes.add(os.path.dirname(place))
        source = file_digest(file) if file else None
        return {"name": name, "sha256": digest([source, closure, self._parts(value)])}

    def _cell(self, cell: types.CellType) -> object:
        try:
            return self(cell.cell_contents)
        except ValueError:  # not assigned yet
            return None

    def _parts(self, value: _Code) -> object:
        """What the user's module, class or function is made of, and what it refers to."""
        if isinstance(value, types.ModuleType):
            return self(self._names({k: v for k, v in vars(value).items() if k[:2] != "__"}))
        if isinstance(value, type):
            members = {k: v for k, v in vars(value).items() if k not in _CLASS_NOISE}
            return self([value.__bases__, self._names(members)])
        codes = _nested(value.__code__)
        constants = [
            c for code in codes for c in code.co_consts if not isinstance(c, types.CodeType)
        ]
        names = [name for code in codes for name in code.co_names]
        steps = (step for code in codes for step in dis.get_instructions(code))
        imports = [self._late_import(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        used = self._names({n: value.__globals__[n] for n in names if n in value.__globals__})
        defaults = value.__defaults__, self._names(value.__kwdefaults__)
        return [imports, names, self([[code.co_code for code in codes], constants, defaults, used])]

    def _late_import(self, name: str) -> object:
        """A module of the user's that a function imports only when it runs."""
        try:
            origin = getattr(importlib.util.find_spec(name), "origin", None) or ""
            return (
                self(importlib.import_module(name))
                if os.path.isfile(origin) and is_users(origin)
                else name
            )
        except Exception:  # the run itself will report it
            return name


def unrepeatable(reason: str) -> dict[str, str]:
    """Stands for what cannot be described: no key that has it is ever met again."""
    return {f"{reason}, so never reused": uuid.uuid4().hex}


def describe(value: object, given: object = None) -> tuple[object, Reach]:
    """The description of `value`, and what it came across.

    Code that `given` reaches is only named, as it is described elsewhere.
    """
    describer = _Describer()
    try:
        describer(given)
        return describer(value), describer.reach
    except RecursionError:
        return unrepeatable("too deep to describe"), Reach(foreign=True)
