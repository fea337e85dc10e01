"""Everything public is on a reference page, with each of its arguments documented."""

import inspect
import re
from dataclasses import dataclass
from typing import NamedTuple, get_type_hints, is_typeddict

import griffe
import pytest
from helpers import ROOT

import agents
import dosc_env
from agents.rl import vec_env

PACKAGES = ("dosc_env", "agents", __name__)
FACES = (dosc_env.parallel_env, dosc_env.env, dosc_env.gym_env, dosc_env.vector_env)


def offered(module, path):
    """(dotted name, object) for a module's `__all__`, and for those of the modules in it."""
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from offered(found, f"{path}.{name}")
        else:
            yield f"{path}.{name}", found


PUBLIC = dict(pair for top in (dosc_env, agents, vec_env) for pair in offered(top, top.__name__))
for face in FACES:
    made = get_type_hints(face)["return"]
    PUBLIC[f"{made.__module__}.{made.__name__}"] = made


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith(PACKAGES)


def described(thing, kinds=("parameters",)):
    """The names that have some text in those sections of its own docstring."""
    sections = griffe.Docstring(thing.__doc__ or "").parse("google", warnings=False)
    entries = (entry for s in sections if s.kind.value in kinds for entry in s.value)
    return {entry.name.lstrip("*") for entry in entries if entry.description.strip()}


def arguments(function):
    return set(inspect.signature(function).parameters) - {"self", "cls"}


def constructor_gaps(cls):
    """A private base's docstring does not count, as the reference does not show it."""
    if is_typeddict(cls):
        return set(cls.__annotations__) - described(cls, ("attributes",))
    if not (is_ours(cls.__init__) or hasattr(cls, "_fields")):
        return set()
    has_fields = hasattr(cls, "_fields") or hasattr(cls, "__dataclass_fields__")
    kinds = ("parameters", "attributes") if has_fields else ("parameters",)
    shown = [base for base in cls.__mro__ if base is cls or base in PUBLIC.values()]
    return arguments(cls).difference(*(described(s, kinds) for s in (cls.__init__, *shown)))


def gaps(thing):
    """The arguments of a function, or of a class and its public methods, that have no text."""
    if not inspect.isclass(thing):
        return arguments(thing) - described(thing)
    found = constructor_gaps(thing)
    for name in dir(thing):
        owners = [base for base in thing.__mro__ if name in vars(base)]
        hidden = name.startswith("_") and name != "__call__"
        if hidden or not owners or not all(map(is_ours, owners)):
            continue  # another library's interface has that library's documentation
        versions = [getattr(owner, name) for owner in owners]
        if inspect.isfunction(versions[0]) or inspect.ismethod(versions[0]):
            missing = arguments(versions[0]).difference(*map(described, versions))
            found |= {f"{name}({argument})" for argument in missing}
    return found


def test_every_public_argument_is_documented():
    ours = {name: thing for name, thing in PUBLIC.items() if is_ours(thing) and callable(thing)}
    assert {"dosc_env.toolkit.checks.integer", "dosc_env.costs.Huber"} <= set(ours)
    assert {name: found for name, thing in ours.items() if (found := gaps(thing))} == {}


def in_prose_only(a, b, *rest, **options):
    """It takes `b`.

    Args:
        a: Documented.
        rest:
    """


@dataclass
class Fields:
    """A field, with no word on it."""

    a: int


class Pair(NamedTuple):
    """Two numbers.

    Attributes:
        a: Documented.
    """

    a: int
    b: int


class Widened(dosc_env.Controller):
    def __init__(self, rate): ...

    def act(self, observations, more=None): ...

    @classmethod
    def build(cls, size): ...

    def _private(self, anything): ...


@pytest.mark.parametrize(
    ("faulty", "wanted"),
    [
        (in_prose_only, {"b", "rest", "options"}),
        (Fields, {"a"}),
        (Pair, {"b"}),
        (Widened, {"rate", "act(more)", "build(size)"}),
    ],
)
def test_a_gap_is_found(faulty, wanted):
    assert gaps(faulty) == wanted


def reference_entries():
    """The options under each `::: name` of the reference."""
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    return dict(re.findall(r"^::: (\S+)\n((?: .*\n)*)", pages, re.MULTILINE))


def test_every_public_name_is_on_a_reference_page():
    """`::: module` shows its whole `__all__`, but for names that have no docstring."""
    shown = set(reference_entries())
    assert [name for name in PUBLIC if not {name, name.rpartition(".")[0]} & shown] == []
    assert [name for name, thing in PUBLIC.items() if is_ours(thing) and not thing.__doc__] == []


def test_an_inherited_constructor_is_shown():
    """mkdocstrings leaves its docstring out unless asked."""
    classes = {name: cls for name, cls in PUBLIC.items() if inspect.isclass(cls)}
    heirs = [n for n, c in classes.items() if "__init__" not in vars(c) and described(c.__init__)]
    entries = reference_entries()
    assert heirs and [name for name in heirs if "__init__" not in entries.get(name, "")] == []
