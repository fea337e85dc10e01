"""What a controller says may be tuned, and the quasi-random trials over that."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from dosc_env.errors import InputError
from dosc_env.model import checks
from dosc_env.study.settings import Values, dotted, storable

_RESOLUTION = 1000  # a value is rounded to about this share of its range, so that it can be typed
_DRAWS_FOR_A_TRIAL = 16  # where values repeat, so many points are looked through for each new one


@dataclass(frozen=True)
class Range:
    """The numbers from `low` to `high`, in a controller's `search_space`.

    Attributes:
        low: The least.
        high: The greatest.
        log: Whether each decade gets the same share of the trials.
        integer: Whether only whole numbers are tried.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    integer: bool = False

    def __post_init__(self) -> None:
        low, high = (checks.number("A Range's end", end, -np.inf) for end in (self.low, self.high))
        if not low < high:
            raise InputError(f"A Range needs low < high, not {low:g} and {high:g}.")
        if checks.flag("log", self.log) and low <= 0:
            raise InputError(f"A logarithmic Range needs low > 0, not {low:g}.")
        if checks.flag("integer", self.integer) and (low % 1 or high % 1):
            raise InputError(f"An integer Range needs whole ends, not {low:g} and {high:g}.")


_Dimension = Range | list[Any]


def _value(dimension: _Dimension, share: float) -> Any:
    """The value that lies this `share` of the way through, from 0 up to 1."""
    if isinstance(dimension, list):
        return dimension[int(share * len(dimension))]
    low, high = dimension.low, dimension.high + dimension.integer
    value = low * (high / low) ** share if dimension.log else low + share * (high - low)
    if dimension.integer:
        return int(min(math.floor(value), dimension.high))
    width = value * math.log(high / low) if dimension.log else high - low
    return float(min(max(round(value, -math.floor(math.log10(width / _RESOLUTION))), low), high))


def _checked(name: str, given: object) -> _Dimension:
    if isinstance(given, Range):
        return given
    if not isinstance(given, list | range | np.ndarray) or not len(given):
        raise InputError(
            f"search_space[{name!r}] must be a list of the values to try, or a "
            f"dosc_env.Range(low, high), not {given!r:.60}."
        )
    return [storable(name, value) for value in given]


def _points(box: dict[str, _Dimension], count: int) -> Iterator[Values]:
    """Sobol's sequence, unscrambled and without its corner, so the first trial is the middle.

    Lists alone have only so many combinations, and any that the sequence misses follow it.
    """
    from scipy.stats import qmc  # it is slow to import

    if box:
        bits = (_DRAWS_FOR_A_TRIAL * count).bit_length()
        for shares in qmc.Sobol(len(box), scramble=False).random_base2(bits)[1:].tolist():
            yield {name: _value(box[name], share) for name, share in zip(box, shares, strict=True)}
    lists = [dimension for dimension in box.values() if isinstance(dimension, list)]
    if box and len(lists) == len(box):
        yield from (dict(zip(box, values, strict=True)) for values in itertools.product(*lists))


def trials(space: object, count: int, fixed: Collection[str] = ()) -> list[Values]:
    """The first `count` different points; fewer if the space has no more.

    Args:
        space: A dictionary of lists and ranges, or a list of those, which take turns.
        count: How many are wanted. A larger count keeps the points of a smaller one.
        fixed: The dotted names that the user has set, which are left out.
    """
    given: list[Any] = space if isinstance(space, list) else [space]
    boxes = []
    for each in given:
        checks.instance("search_space", each, Mapping, '{"gain": dosc_env.Range(0.1, 2.0)}')
        box = {name: _checked(name, values) for name, values in dotted(each).items()}
        boxes.append({name: box[name] for name in box if name not in fixed})
    turns = itertools.zip_longest(*(_points(box, count) for box in boxes))
    found: dict[str, Values] = {}
    for point in filter(None, itertools.chain.from_iterable(turns)):
        if len(found) == count:
            break
        found.setdefault(repr(point), point)
    return list(found.values())
