"""Grids over a controller's options or a scenario's overrides."""

import itertools
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.study.settings import Values, dotted, shown, storable

_MOST_COMBINATIONS = 10_000


class Swept(NamedTuple):
    """One entry of a sweep: the name that the whole sweep has, and this entry's values."""

    of: str
    values: Values

    @property
    def name(self) -> str:
        """What the tables call the entry."""
        return f"{self.of} {shown(self.values)}" if self.values else self.of


def grid(sweep: object, fixed: Collection[str] = ()) -> list[Values]:
    """Each combination, the last name changing fastest. No sweep has the one empty combination.

    Args:
        sweep: A list of values for each name, or None.
        fixed: The names that have been given a single value elsewhere.
    """
    if sweep is None:
        return [{}]
    checks.instance("sweep", sweep, Mapping, "{step_size = [0.01, 0.1]}")
    assert isinstance(sweep, Mapping)
    axes = {}
    for name, values in dotted(sweep).items():
        if not isinstance(values, list | tuple | range | np.ndarray) or not len(values):
            raise InputError(f"The sweep of {name} must be a list of values, not {values!r:.60}.")
        if name in fixed:
            raise InputError(
                f"{name} is both swept and given one value, in its entry or by a flag or a "
                "keyword: leave one of them out."
            )
        axes[name] = [storable(name, value) for value in values]
    if np.prod([len(values) for values in axes.values()], dtype=float) > _MOST_COMBINATIONS:
        raise InputError(f"A sweep has at most {_MOST_COMBINATIONS:,} combinations: shorten it.")
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
