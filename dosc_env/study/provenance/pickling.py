"""Sends a user's object to a worker as the caller has it, and not as a fresh import would."""

import contextlib
import pickle
import types
from typing import NamedTuple

import cloudpickle

from dosc_env.errors import InputError
from dosc_env.study.provenance.fingerprint import describe, digest

Modules = dict[str, types.ModuleType]


def pickled(value: object, name: str, modules: Modules) -> bytes:
    """The classes and functions of these `modules` go whole, and all others by their names."""
    for module in modules.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            f"{name} cannot be sent to a worker process ({error}): give a class or a factory "
            "that builds it there."
        ) from error
    finally:
        for module in modules.values():
            cloudpickle.unregister_pickle_by_value(module)


def _described(value: object) -> str:
    return digest(describe(value)[0])


def _chosen(by_name: bytes, whole: bytes, expected: str) -> object:
    value = pickle.loads(by_name)
    return value if _described(value) == expected else pickle.loads(whole)


class _Either(NamedTuple):
    by_name: bytes
    whole: bytes
    expected: str

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return _chosen, tuple(self)


def pickled_as_it_is(value: object, name: str, modules: Modules) -> bytes:
    """By name, so that the worker imports the user's `modules`, unless that gives something else.

    It does once the caller has set a global of theirs, or a class's attribute, as a sweep may.
    """
    by_name = pickled(value, name, {})
    if modules:
        with contextlib.suppress(InputError):  # a global such as a lock cannot travel
            return pickle.dumps(_Either(by_name, pickled(value, name, modules), _described(value)))
    return by_name
