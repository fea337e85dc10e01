"""Values for a controller's keywords, as tuning and sweeps choose them.

A dotted name reaches into a keyword that is a dictionary: "settings.guard.allowance".
"""

import functools
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dosc_env.errors import InputError

Values = dict[str, Any]  # by dotted name, and each is JSON


def dotted(nested: Mapping[str, Any], prefix: str = "") -> Values:
    """The leaves of nested dictionaries. TOML reads a.b = 1 as those, so both mean the same."""
    found: Values = {}
    for name, value in nested.items():
        if isinstance(value, Mapping):
            found |= dotted(value, f"{prefix}{name}.")
        else:
            found[f"{prefix}{name}"] = value
    return found


def overlaid(options: Mapping[str, Any], values: Values) -> dict[str, Any]:
    """`options`, with each of the `values` in its place."""
    merged = dict(options)
    for name, value in values.items():
        keyword, _, inner = name.partition(".")
        merged[keyword] = overlaid(merged.get(keyword) or {}, {inner: value}) if inner else value
    return merged


def with_values(factory: Callable[..., object], values: Values) -> Callable[..., object]:
    """A factory that has these values over any options of its own."""
    if not values:
        return factory
    return functools.partial(factory, **overlaid(getattr(factory, "keywords", {}), values))


def storable(name: str, value: object) -> Any:
    """`value` as JSON gives it back, since the results must say what was played."""

    def listed(part: object) -> Any:
        if not isinstance(part, np.ndarray | np.generic):
            raise TypeError
        return part.tolist()

    try:
        return json.loads(json.dumps(value, default=listed, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(
            f"The values of {name} must be finite numbers, strings, booleans, None or lists of "
            f"those, not {value!r:.60}. Let a name stand for anything else."
        ) from None


def shown(values: Values) -> str:
    """Such as "step_size=0.01, base_gain=lqr"."""
    return ", ".join(f"{name}={shown_value(value)}" for name, value in values.items())


def shown_value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.12g}"
    return value if isinstance(value, str) else json.dumps(value)
