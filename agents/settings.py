"""How a controller's constants reach its parts, and how a user varies one.

Each part keeps its constants in a `Section`: a frozen dataclass whose fields give their reasons.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, TypeVar

from dosc_env.errors import InputError
from dosc_env.toolkit import checks

Changes = Mapping[str, Any] | None


@dataclass(frozen=True)
class Section:
    """The constants of one part. Each is a number that is not negative, or a tuple of them."""

    name: ClassVar[str]


S = TypeVar("S", bound=Section)


def _dotted(changes: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads guard.allowance = 0.1 as nested tables, so both forms mean the same."""
    for key, value in changes.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _like(default: object, name: str, value: object) -> object:
    """`value`, if it is of the same kind as the default."""
    if isinstance(default, tuple):
        if not isinstance(value, list | tuple) or not value:
            raise InputError(f"{name} must be a list of numbers, such as {list(default)}.")
        return tuple(_like(default[0], name, entry) for entry in value)
    return checks.integer(name, value) if isinstance(default, int) else checks.number(name, value)


@dataclass(frozen=True)
class Settings:
    """`settings[GuardSettings]` is that section: its defaults, unless it is among the `changed`."""

    changed: tuple[Section, ...] = ()

    @classmethod
    def of(cls, changes: Changes, sections: Iterable[type[Section]]) -> Self:
        """From a user's {"guard.allowance": 0.1}, for a controller that has these sections."""
        if changes is None:
            return cls()
        checks.instance("settings", changes, Mapping, '{"guard.allowance": 0.1}')
        known = {f"{kind.name}.{field.name}": kind for kind in sections for field in fields(kind)}
        changed: dict[type[Section], Section] = {}
        for name, value in _dotted(changes):
            kind, field = known[checks.one_of("setting", name, known)], name.partition(".")[2]
            checked: Any = _like(getattr(kind, field), name, value)
            changed[kind] = replace(changed.get(kind, kind()), **{field: checked})
        return cls(tuple(changed.values()))

    def __getitem__(self, kind: type[S]) -> S:
        return next((section for section in self.changed if isinstance(section, kind)), kind())
