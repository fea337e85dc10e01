"""Local times in the hours where clocks change: one that is skipped, and one that comes twice."""

import contextlib
import datetime as dt
import functools
import zoneinfo
from typing import NamedTuple

import numpy as np

from dosc_env.model.arrays import Array

EPOCH = dt.datetime(1970, 1, 1)
_DAY = 86400
_NEAR = dt.timedelta(hours=3)  # zones that change in one night do so at hours this close
# One zone for each of the common rules of summer time.
_ZONES = (
    *("Europe/Berlin", "America/New_York", "America/Mexico_City", "America/Sao_Paulo"),
    *("America/Santiago", "Australia/Sydney", "Pacific/Auckland", "Asia/Jerusalem", "Africa/Cairo"),
)
_zone = functools.cache(zoneinfo.ZoneInfo)  # its own cache holds fewer


class LocalTimes(NamedTuple):
    """Times that were written without an offset. Each array has an entry for each row.

    Attributes:
        wall: As written, in seconds since 1970.
        phantom: Whether the zone skips the time, and another row has the moment that it would be.
        guessed: Whether the time comes twice, and the file does not show which pass the row is in.
    """

    wall: Array
    phantom: Array
    guessed: Array

    @classmethod
    def without_zone(cls, wall: Array) -> "LocalTimes":
        return cls(wall, np.zeros(len(wall), bool), np.zeros(len(wall), bool))

    def is_near_change(self, row: int, timezone: str | None) -> bool:
        """Whether clocks change within hours of the row, in `timezone` or else in a common one."""
        when = EPOCH + dt.timedelta(seconds=float(self.wall[row]))
        with contextlib.suppress(OverflowError, zoneinfo.ZoneInfoNotFoundError):
            zones = map(_zone, [timezone] if timezone else _ZONES)
            return any(z.utcoffset(when - _NEAR) != z.utcoffset(when + _NEAR) for z in zones)
        return False


def _second_pass(wall: Array, ends_file: bool) -> tuple[Array, bool]:
    """Which rows of one repeated hour are in its second pass, and whether that is a guess."""
    steps = np.diff(wall, prepend=-np.inf)
    if (steps < 0).sum() == 1:  # the clock is seen to go back
        return np.cumsum(steps < 0) > 0, False
    is_repeat = np.ones(len(wall), bool)
    is_repeat[np.unique(wall, return_index=True)[1]] = False
    is_one_pair = len(wall) == 2 and is_repeat[1]
    return is_repeat, not (is_one_pair or (ends_file and not is_repeat.any()))


def in_zone(wall: Array, timezone: str) -> tuple[Array, LocalTimes]:
    """The moments, in seconds since 1970 UTC, of rows that were stamped in a zone."""
    if np.sign(np.diff(wall)).sum() < 0:
        moments, backwards = in_zone(wall[::-1], timezone)
        return moments[::-1], LocalTimes(*(part[::-1] for part in backwards))
    zone = zoneinfo.ZoneInfo(timezone)
    local = [(EPOCH + dt.timedelta(seconds=s)).replace(tzinfo=zone) for s in wall.tolist()]
    # The two folds differ only in these hours: fold 1 is later in autumn and earlier in spring.
    moments, other = (np.array([t.replace(fold=f).timestamp() for t in local]) for f in (0, 1))
    skipped, twice = other < moments, other > moments
    guessed = np.zeros(len(wall), bool)
    for day in np.unique(wall[twice] // _DAY):
        rows = np.flatnonzero(twice & (wall // _DAY == day))
        is_second, guessed[rows] = _second_pass(wall[rows], wall[rows].max() == wall.max())
        moments[rows[is_second]] = other[rows[is_second]]
    # A row that is stamped with the end of its interval may have a skipped time by right.
    return moments, LocalTimes(wall, skipped & np.isin(moments, moments[~skipped]), guessed)
