"""From the cells of a clock to numbers. Where a spelling has several readings, all are given."""

import calendar
import contextlib
import datetime as dt
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from dateutil import parser

from dosc_env.model.arrays import Array
from dosc_env.readers.cells import EXACT, since_first
from dosc_env.readers.local_time import EPOCH, LocalTimes, in_zone
from dosc_env.readers.texts import SHAPE, Texts, encoded

DAY = 86400.0
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1},
    **{"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_TIME_OF_DAY = re.compile(
    r"T?(?<!\d)(?P<h>\d{1,3}):(?P<m>\d\d(?:[.,]\d+)?)(?::(?P<s>\d\d(?:[.,:]\d+)?))?"
    r" ?(?:(?P<half>[AaPp])\.?[Mm]\b\.?)? ?(?P<zone>Z|[A-Z]{3,4}\b)?"
    r" ?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?"
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T:_ -]?(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(Z|[-+]\d\d:?\d*)?)?"
)
_PLAIN_ISO = re.compile(r"[-\d]{10}[T ]\d\d:[:.\d]+Z?")
_RESPELLINGS = (
    (
        re.compile(r"(?<=:\d\d)( - | to |[-–](?=\d\d:\d\d$)(?<=^\d\d:\d\d[-–])).*"),
        "",
    ),  # an interval
    (re.compile(r"\[\w+/[\w/]+\]$"), ""),  # a zone's name after its offset
    (re.compile(r"^([-/.\d]{8,10})[T _](\d\d?)[-.](\d\d)[-.](\d\d)"), r"\1 \2:\3:\4"),
    (re.compile(r"^([-/.\d]{8,10})[T _](\d\d?)[-.h]?(\d\d)(Z?)$"), r"\1 \2:\3\4"),
    (re.compile(r"^([-/.\d]{8,10})[T _](\d\d?)(Z| ?[AaPp][Mm])?$"), r"\1 \2:00\3"),
    (re.compile(r"^(\d\d?)/(\d{4})$"), r"\2-\1"),
)
_NUMERIC_DATE = re.compile(r"(\d{1,4})([-/. ])(\d\d?)(?:\2(\d{1,4}))?")
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": DAY}
DURATION = re.compile(r"([-+]?\d*\.?\d+(?:e[-+]?\d+)?) ?([nuµm]?s|min|h|d)(ec|r|our|ay)?s?")
_MONTHS = "|".join(name for names in parser.parserinfo.MONTHS for name in names)
MONTH_NAME = re.compile(rf"(?i)(?<![a-z])({_MONTHS})(?![a-z])")


class UnreadableError(ValueError):
    """The cell in `row` is not a time."""

    def __init__(self, row: int) -> None:
        self.row = row


class Timeline(NamedTuple):
    """One reading of a clock.

    Attributes:
        times: For each row.
        unit: "s" or "month", or "" for a clock of plain numbers.
        order: How dates were read, such as "dmy".
        local: For dates and times without an offset, what the changes of clocks do to them.
    """

    times: Array
    unit: str = ""
    order: str = ""
    local: LocalTimes | None = None


class _Run(NamedTuple):
    """Rows from `row` on that differ only in their hours, minutes and seconds."""

    row: int
    date: str
    noon: float = np.nan  # the hours that AM or PM adds
    offset: float = np.nan  # seconds east of Greenwich


class _Stamps(NamedTuple):
    """The `runs` of a clock, and for each row its run and its time of day."""

    runs: list[_Run]
    run: Array
    seconds: Array

    def spread(self, values: Sequence[float]) -> Array:
        """From a value for each run to one for each row."""
        return np.array(values).take(self.run)

    @property
    def offsets(self) -> Array:
        return self.spread([0.0 if np.isnan(run.offset) else run.offset for run in self.runs])


def _respelled(cell: str) -> str:
    if compact := _COMPACT.fullmatch(cell.strip("[]()")):
        year, month, day, h, m, s, zone = compact.groups("")
        return f"{year}-{month}-{day} {h or 0}:{m or '00'}:{s or '00'}{zone}"
    for pattern, usual in () if _PLAIN_ISO.fullmatch(cell) else _RESPELLINGS:
        cell = pattern.sub(usual, cell)
    return cell


def _needs_respelling(shape: str) -> bool:
    example = shape.replace("00", "20", 1)  # a compact date is known by its century
    return _respelled(example) != example


def _edges(shape: str) -> list[int]:
    """The bytes at which the hours, the minutes and the seconds start and end."""
    if not (found := _TIME_OF_DAY.search(shape)):
        return [0] * 6
    seconds = found.span("s") if found["s"] else [found.end("m")] * 2
    return [len(encoded(shape[:at])) for at in (*found.span("h"), *found.span("m"), *seconds)]


def _run(row: int, cell: str, hours: float) -> _Run:
    if not (found := _TIME_OF_DAY.search(cell)):
        return _Run(row, cell.strip("[]()"))
    offset = 3600.0 * _ZONE_HOURS.get(found["zone"], np.nan)
    if found["sign"]:
        offset = int(found["sign"] + "60") * (60.0 * int(found["zh"]) + int(found["zm"] or 0))
    date = f"{cell[: found.start()]} {cell[found.end() :]}".strip(" ,:_-[]()")
    if found["half"]:
        return _Run(row, date, 12 * (found["half"] in "Pp"), offset)
    return _Run(row, "?" if date and hours > 24 else date, np.nan, offset)


def _split(cells: Texts) -> _Stamps:
    """Dates and times of day. What is none gets the date "?"."""
    is_wrong = cells.sizes == 0
    shapes, shape = cells.distinct(SHAPE)
    if any(map(_needs_respelling, shapes)):
        cells = Texts.of(map(_respelled, cells))
        shapes, shape = cells.distinct(SHAPE)
    edges = np.array(list(map(_edges, shapes)), np.int32).T.take(shape, axis=1)
    hours, minutes, seconds = (
        cells.cut(start, end).map(lambda part: float(re.sub("[,:]", ".", part or "0")), float)
        for start, end in zip(edges[::2], edges[1::2], strict=True)
    )
    is_wrong |= (minutes >= 60) | (seconds >= 61)
    around = (cells.cut(0, edges[0]), cells.cut(edges[-1], cells.sizes))
    is_new = np.zeros(len(cells), bool)
    for trait in (*(part.distinct()[1] for part in around), edges[-1] > 0, hours > 24, is_wrong):
        is_new |= np.append(True, trait[1:] != trait[:-1])
    runs = [
        _Run(row, "?") if is_wrong[row] else _run(row, cells[row], hours[row])
        for row in np.flatnonzero(is_new).tolist()
    ]
    run = np.cumsum(is_new, dtype=np.int32) - 1
    noon = np.array([each.noon for each in runs]).take(run)
    has_half = ~np.isnan(noon)
    hours[has_half] = hours[has_half] % 12 + noon[has_half]
    return _Stamps(runs, run, 3600 * hours + 60 * minutes + seconds)


def _date(text: str, order: str, usual_year: int) -> dt.date:
    """Numbers alone are read in `order`; dateutil would swap day and month row by row."""
    if elapsed := re.fullmatch(r"(\d+) days?", text):
        return EPOCH.date() + dt.timedelta(int(elapsed[1]))
    if quarter := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", text):
        return dt.date(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    if re.fullmatch(r"\d{4}-?W\d\d(-?\d)?|\d{8}", text):
        return dt.date.fromisoformat(text)
    if month := re.fullmatch(r"(\d{4})(\d\d)", text):
        return dt.date(int(month[1]), int(month[2]), 1)
    if re.fullmatch(r"\d{4}-\d{3}", text):
        return dt.datetime.strptime(text, "%Y-%j").date()
    if MONTH_NAME.search(text):
        text = re.sub(r"^([A-Za-z]+)-(\d\d)$", r"\1 20\2", text)  # Excel's Mar-26
        read: dt.datetime = parser.parse(text, default=dt.datetime(usual_year, 1, 1), ignoretz=True)
        return read.date()
    if not (found := _NUMERIC_DATE.fullmatch(re.sub(r"^[^\W\d]{2,9}[., ]+", "", text))):
        raise ValueError(text)
    first, mark, second, third = found.groups()
    if len(first) == 4:
        return dt.date(int(first), int(second), int(third or 1))
    if (mark == "." and order == "mdy") or (order == "ymd" and len(third or "") != 2):
        raise ValueError(text)
    parts = dict(zip(order, map(int, (first, second, third or usual_year)), strict=True))
    year = parts["y"] if parts["y"] > 99 else 1969 + (parts["y"] - 69) % 100
    return dt.date(year, parts["m"], parts["d"])


def _dates(stamps: _Stamps, order: str, usual_year: int) -> dict[str, dt.date]:
    dates: dict[str, dt.date] = {}
    for run in stamps.runs:
        if run.date not in dates:
            try:
                dates[run.date] = _date(run.date, order, usual_year)
            except (ValueError, OverflowError):
                raise UnreadableError(run.row) from None
    return dates


def _timeline(
    stamps: _Stamps, dates: dict[str, dt.date], timezone: str | None, order: str
) -> Timeline:
    days, seconds = [dates[run.date] for run in stamps.runs], stamps.seconds
    distinct = set(dates.values())
    same_day = len({day.day for day in distinct}) == 1
    month_ends = all(day.day == calendar.monthrange(day.year, day.month)[1] for day in distinct)
    if (same_day or month_ends) and np.ptp(seconds) == 0:
        months = stamps.spread([12.0 * day.year + day.month for day in days])
        return Timeline(months, "month", order)
    wall = DAY * stamps.spread([day.toordinal() - EPOCH.toordinal() for day in days])
    if np.ptp(seconds) == 0:  # a day is a day, also where summer time makes it 23 or 25 hours
        return Timeline(wall - wall[0], "s", order)
    is_local = all(np.isnan(run.offset) for run in stamps.runs)
    # Counted from the first day, a float keeps the digits of a fast clock.
    times = wall - wall[0] + seconds
    if timezone and is_local:
        moments, local = in_zone(wall + seconds, timezone)
        return Timeline(times - np.rint(wall + seconds - moments), "s", order, local)
    times -= stamps.offsets
    return Timeline(
        times, "s", order, LocalTimes.without_zone(wall + seconds) if is_local else None
    )


def cyclic(times: Array, period: float, unit: str = "") -> Iterator[Timeline]:
    """A clock that may start again after `period`: as it stands, rising, and falling."""
    yield Timeline(times, unit)
    if np.ptp(times) <= period:
        steps = np.diff(times, prepend=times[0])
        yield Timeline(times + period * np.cumsum(steps <= -period / 2), unit)
        yield Timeline(times - period * np.cumsum(steps >= period / 2), unit)


def timelines(
    cells: Texts, day_first: bool | None, timezone: str | None, later: Array | None = None
) -> list[Timeline]:
    """Each reading of dates and times that fits every cell. Each is `later` by some seconds.

    Raises:
        UnreadableError: If there is none.
    """
    if all(map(DURATION.fullmatch, cells)):
        spans = map(DURATION.fullmatch, cells)
        factors = (map(EXACT.create_decimal, (s[1], str(_SECONDS[s[2]]))) for s in spans if s)
        return [Timeline(since_first(EXACT.multiply(*pair) for pair in factors), "s")]
    stamps = _split(cells)
    if later is not None:
        stamps = stamps._replace(seconds=stamps.seconds + later)
    if not stamps.runs[0].date:
        for row in (run.row for run in stamps.runs if run.date):
            raise UnreadableError(row)
        return list(cyclic(stamps.seconds - stamps.offsets, DAY, "s"))
    orders = {None: ("dmy", "mdy", "ymd"), True: ("dmy",), False: ("mdy", "ymd")}[day_first]
    found, seen, furthest = [], [], 0
    for order in orders:
        for usual_year in (2001, 2000):  # a date without its year may lie in a leap year
            try:
                dates = _dates(stamps, order, usual_year)
            except UnreadableError as error:
                furthest = max(furthest, error.row)
                continue
            if dates not in seen:
                seen.append(dates)
                with contextlib.suppress(OverflowError):
                    found.append(_timeline(stamps, dates, timezone, order))
            break
    if not found:
        raise UnreadableError(furthest)
    return found


def is_compact(cells: Sequence[str]) -> bool:
    """Whether numbers such as 202603, 20260301 or 202603011200 spell dates, every one."""
    pattern = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])([0-5]\d){0,3})?")
    return all(map(pattern.fullmatch, cells)) and len(set(map(len, cells))) == 1
