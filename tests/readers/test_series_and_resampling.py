"""No row is merged or made up unasked: several series, gaps, events and changes of clocks."""

import datetime as dt
import re
import zoneinfo
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dosc_env import load_scenario
from dosc_env.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
RESAMPLE = 'timestamps = "resample"\n'
ACCEPT = 'timestamps = "accept"\n'
READING = 'columns = ["reading"]\n'
VIENNA = 'timezone = "Europe/Vienna"\n'
SCENARIO = """\
n_agents = 2
horizon = 2
system = { A = [[0.5]], B = [[1.0]] }
cost = { kind = "l1" }
[disturbance]
kind = "replay"
"""


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")

    def replay(content, options="", encoding="utf-8"):
        name = "w.csv" if isinstance(content, str) else "w.mat"
        if isinstance(content, str):
            (folder / name).write_text(content, encoding)
        else:
            scipy.io.savemat(folder / name, {"w": content})
        (folder / "s.toml").write_text(f'{SCENARIO}file = "{name}"\n{options}', "utf-8")
        return load_scenario(folder / "s.toml").disturbance.w.ravel().tolist()

    return replay


def table(rows, header="time,reading"):
    return "".join(f"{','.join(map(str, row))}\n" for row in [[header], *rows])


def hour(h, minute=0):
    return f"2025-02-03 {h:02}:{minute:02}"


DRAWN = [2.5, 3.5, 4.5, 2.5, 3.5, 4.5]
BOTH = [row for h in range(6) for row in ((hour(h), "drawn", DRAWN[h]), (hour(h), "fed", 0.5))]
LONG = {
    "in turn": table(BOTH, "time,channel,reading"),
    "in blocks": table(BOTH[::2] + BOTH[1::2], "time,channel,reading"),
    "numbered": table([(t, 7 + (c == "fed"), v) for t, c, v in BOTH], "time,channel,reading"),
    "label first": table([(c, t, v) for t, c, v in BOTH], "channel,time,reading"),
    "with units": table([(*row, f"{row[1][0]}W") for row in BOTH], "time,channel,reading,unit"),
    "two keys": table(
        [(t, site, c, v + 9 * (site == "b")) for t, c, v in BOTH for site in "ab"],
        "time,site,channel,reading",
    ),
    "a minute apart": table(
        [(t[:-1] + "01"[c == "fed"], c, v) for t, c, v in BOTH], "time,channel,reading"
    ),
    "half a step apart": table(
        [(t[:-2] + "03"[c == "fed"] + "0", c, v + 40 * (c == "fed")) for t, c, v in BOTH],
        "time,channel,reading",
    ),
    "two rates": table(BOTH[::2] + BOTH[1::6], "time,channel,reading"),
}


@pytest.mark.parametrize(
    "options", ["", 'timestamps = "sort"\n', RESAMPLE, ACCEPT, 'timestamps = ["sort", "accept"]\n']
)
@pytest.mark.parametrize("layout", LONG)
def test_the_advice_on_several_series_leads_to_one_of_them(replay, layout, options):
    with pytest.warns(InputWarning, match="several series") as caught:
        replay(LONG[layout], READING + options)
    (message,) = (str(warning.message) for warning in caught)
    assert "resample" not in message.partition("w.csv")[2] and "channel" in message
    assert replay(LONG[layout], READING + options + re.search("where = {.*}", message)[0]) == DRAWN


def test_where(replay):
    assert replay(LONG["numbered"], "where = { channel = 7 }") == DRAWN
    assert replay(LONG["in turn"], 'where = { 2 = "drawn" }\nfill = 0') == DRAWN
    assert replay(LONG["in turn"].replace("0.5", "off"), 'where.Channel = "drawn"') == DRAWN
    assert replay(table([row[1:] for row in BOTH], "id,reading"), 'where.id = "drawn"') == DRAWN
    both = f'where.channel = ["drawn", "fed"]\n{RESAMPLE}repeats = "mean"'
    assert replay(LONG["in turn"], both) == [(value + 0.5) / 2 for value in DRAWN]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ('where.channel = "drwan"', "no row by column 2.*Did you mean 'drawn'"),
        ('where.chanel = "drawn"', "Did you mean 'channel'"),
        ('where = "drawn"', "where must give"),
        ("where.channel = []", "where must give"),
        ("where.channel = 871687120052440242.0", "too many digits.*in quotes"),
        ('repeats = "mean"', "repeats does not apply"),
        (RESAMPLE + 'repeats = "sum"', "Choose from: mean"),
        ("max_gap = 9", "max_gap does not apply"),
        (RESAMPLE + "max_gap = -1", "max_gap must be"),
        ("columns = [4]", "no column 4.*delimiter"),
    ],
)
def test_refused_options(replay, options, message):
    with pytest.raises(InputError, match=message):
        replay(LONG["in turn"], options)


def test_labels_in_a_legacy_code_page_or_named_total(replay):
    text = LONG["in turn"].replace("channel", "канал").replace("drawn", "север")
    assert replay(text, 'where = { "канал" = "север" }', "cp1251") == DRAWN
    text = LONG["label first"].replace("fed", "Total")
    assert replay(text, 'where.channel = "drawn"') == DRAWN
    assert replay(text, 'where.channel = "Total"') == [0.5] * 6


def test_weekdays_name_no_series(replay):
    days = [dt.date(2025, 2, 3) + dt.timedelta(k) for k in range(28)]
    rows = [(day, f"{day:%a}", 2.5 if day.weekday() > 4 else 9.5) for day in days]
    assert replay(table(rows, "date,weekday,reading"), READING) == [row[2] for row in rows]


@pytest.mark.parametrize("fill", ['fill = "interpolate"\n', 'fill = "previous"\n'])
def test_long_runs_are_filled_only_on_request(replay, fill):
    values = [1.5, np.nan, 1.5, *[np.nan] * 6, 1.5]
    for content in (table(enumerate(values)), np.array(values)[:, None]):
        with pytest.warns(InputWarning, match="(line 5|row 4).*run of 6.*max_gap = 6"):
            replay(content, fill)
        assert replay(content, fill + "max_gap = 6") == [1.5] * 10
        assert sum(replay(content, "fill = 0")) == 4.5


@pytest.mark.parametrize(("form", "zone"), [("%F", VIENNA), ("%F %R", VIENNA), ("%FT%R%z", "")])
@pytest.mark.parametrize("start", [(2025, 3, 26), (2025, 10, 22)])
def test_days_stay_whole_across_a_change_of_clocks(replay, form, zone, start):
    first = dt.datetime(*start, tzinfo=zoneinfo.ZoneInfo("Europe/Vienna"))
    rows = [(f"{first + dt.timedelta(k):{form}}", k % 3 + 0.5) for k in range(10)]
    assert replay(table(rows), zone + RESAMPLE) == [value for _, value in rows]


def test_a_column_of_flags_names_no_series(replay):
    rows = [(hour(h), "ok" if h % 2 else "estimated", h / 2) for h in (0, 1, 2, 3, 5, 6, 7, 8)]
    assert replay(table(rows, "time,flag,reading"), RESAMPLE) == [h / 2 for h in range(9)]


@pytest.mark.parametrize(
    ("times", "longest"), [([*range(24), *range(4000, 4024)], 3976), ([0, 1, 2, 3, 8, 13, 18], 4)]
)
def test_long_gaps_are_bridged_only_on_request(replay, times, longest):
    text = table((t, t % 7 / 2) for t in times)
    with pytest.warns(InputWarning, match="first_line") as caught:
        assert len(replay(text)) == len(times)
    assert "resample" not in str(caught[0].message).partition("w.csv")[2]
    with pytest.warns(InputWarning, match=f"makes up {times[-1] + 1 - len(times):,}.*= {longest}"):
        replay(text, RESAMPLE)
    assert len(replay(text, f"{RESAMPLE}max_gap = {longest}")) == times[-1] + 1


@pytest.mark.parametrize("width", [0, 1e-9, 1e-3])
@pytest.mark.parametrize("direction", [1, -1])
def test_events(replay, width, direction):
    """A valve switches at every step, and once between two: more events than steps."""
    rows = [(0, 0)]
    for k, t in enumerate([0.1, 0.2, 0.3, 0.4, 0.5]):
        rows += [(t, 6 * (k % 2)), (t + width / 20, 6 * (k % 2)), (t + width / 10, 6 - 6 * (k % 2))]
    text = table([*rows, (0.65, 6), (0.65, 0), (0.7, 0)][::direction])
    with pytest.warns(InputWarning, match='blends them.*repeats = "jump"'):
        assert len(replay(text, RESAMPLE)) == 8
    assert_allclose(replay(text, RESAMPLE + 'repeats = "jump"'), [0, 6, 0, 6, 0, 6, 6, 0])


def test_rows_that_share_a_time(replay):
    text = table([(0, 1), (1, 2), (1, 4), (2, 5)])
    with pytest.warns(InputWarning, match='"resample".* with repeats'):
        replay(text)
    for rule, value in {"mean": 3, "first": 2, "last": 4, "jump": 4}.items():
        assert replay(text, f'{RESAMPLE}repeats = "{rule}"') == [1, value, 5]
    assert replay(table([(0, 1), (1, 2), (1, 2), (2, 5)]), RESAMPLE) == [1, 2, 5]


def local_rows(zone, day, minutes):
    """Twelve hours of rows about a change of clocks, which count up."""
    start = dt.datetime.fromisoformat(day).replace(tzinfo=zoneinfo.ZoneInfo(zone)).timestamp()
    moments = start + 60 * np.arange(-240, 480, minutes)
    local = (dt.datetime.fromtimestamp(moment, zoneinfo.ZoneInfo(zone)) for moment in moments)
    return [(f"{when:%Y-%m-%d %H:%M}", k / 2) for k, when in enumerate(local)]


CHANGES = [
    *(("Europe/Vienna", day) for day in ("2025-03-30", "2025-10-26")),
    *(("America/New_York", day) for day in ("2025-03-09", "2025-11-02")),
    *(("Australia/Sydney", day) for day in ("2025-04-06", "2025-10-05")),
    ("America/Santiago", "2025-04-06"),
]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from(CHANGES), st.sampled_from([15, 30, 60]), st.sampled_from([1, -1]))
def test_a_change_of_clocks_is_read_with_its_zone_and_doubted_without(replay, change, step, way):
    rows = local_rows(*change, step)
    text, values = table(rows[::way]), [value for _, value in rows]
    assert replay(text, f'{RESAMPLE}timezone = "{change[0]}"') == values
    with pytest.warns(InputWarning, match="summer time"):
        replay(text, RESAMPLE)


def test_a_repeated_hour_that_is_sorted_by_its_label(replay):
    rows = local_rows("Europe/Vienna", "2025-10-26", 15)
    text, values = table(sorted(rows)), [value for _, value in rows]
    with pytest.warns(InputWarning, match='comes twice.*"accept"'):
        assert replay(text, VIENNA + RESAMPLE) == values
    assert replay(text, VIENNA + 'timestamps = ["sort", "accept"]') == values


def test_a_repeated_hour_that_is_given_once_or_flagged(replay):
    rows = local_rows("Europe/Vienna", "2025-10-26", 15)
    with pytest.warns(InputWarning, match="comes twice"):
        replay(table(dict(rows).items()), VIENNA + RESAMPLE)
    flagged = table([(*row, "S" if row[1] < 14 else "W") for row in rows], "time,reading,season")
    with pytest.warns(InputWarning, match="summer time"):
        replay(flagged, RESAMPLE)


@pytest.mark.parametrize(
    ("cell", "options"),
    [("", ""), ("", RESAMPLE + "fill = 0"), ("N/A", 'fill = "previous"'), (-1, "missing = -1")],
)
def test_a_row_without_a_reading_for_the_hour_that_is_skipped(replay, cell, options):
    rows = [(f"2025-03-30 0{h}:00", value) for h, value in enumerate([40, 42, cell, 50, 47])]
    assert replay(table(rows), VIENNA + options) == [40, 42, 50, 47]


def test_readings_in_the_hour_that_is_skipped(replay):
    rows = [(f"2025-03-30 0{h}:00", value) for h, value in enumerate([40, 42, 0, 50, 47])]
    with pytest.warns(InputWarning, match="line 4: .*does not exist"):
        replay(table(rows), VIENNA + RESAMPLE)
    del rows[3]  # 02:00 now ends the hour that began at 01:00
    assert replay(table(rows), VIENNA + RESAMPLE) == [40, 42, 0, 47]


def test_an_autumn_night_stamped_with_the_ends_of_its_hours(replay):
    rows = [(f"2025-10-26 0{h}:00", k / 2) for k, h in enumerate([0, 1, 2, 3, 3, 4, 5])]
    with pytest.warns(InputWarning, match="Clocks change.*accept"):
        replay(table(rows), VIENNA + RESAMPLE)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (np.ones((2, 30)), "", r"2 rows and 30 columns.*transpose it.*Drop any times"),
        (np.ones((30, 2)), "", "30 rows and 2 columns.*Drop any times"),
        ('"when,""price"""\n"01:00,""30"""\n"02:00,""31"""\n', "columns = [2]", "one quoted cell"),
        ('"t;v"\n"1;0,5"\n"2;0,7"\n', "", "one quoted cell"),
        ("day;00:00-12:00;12:00-24:00\n2025-06-01;1;5\n2025-06-02;2;6\n", "", "must be a row"),
        ("day,h1,h2\n2025-06-01,4,5\n2025-06-02,2,3\n", "", "must be a row"),
    ],
)
def test_a_table_laid_out_another_way_is_told_what_to_change(replay, content, options, message):
    with pytest.raises(InputError, match=message):
        replay(content, options)


def test_one_column_of_quoted_numbers_is_no_quoted_table(replay):
    assert replay('"load, kW"\n"0,5"\n"1.200,75"\n"2,5"\n') == [0.5, 1200.75, 2.5]


def test_rows_that_end_after_their_last_value(replay):
    rows = [row for h in range(4) for row in ([hour(h), "", 0.5], [hour(h, 30), 4, 0.7, 90 + h])]
    text = table(rows, "Date/Time,Outside,Blind,Meter")
    with pytest.raises(InputError, match=r"line 2: .*short_rows = true"):
        replay(text, "columns = [3]")
    assert replay(text, "columns = [3]\nshort_rows = true") == [0.5, 0.7] * 4
    filled = replay(text, 'columns = ["Meter"]\nshort_rows = true\nfill = "previous"')
    assert filled == [90, 90, 90, 91, 91, 92, 92, 93]


def test_a_scenario_file_of_version_2_opens():
    scenario = load_scenario(Path(__file__).parents[1] / "data/v2/scenario.toml")
    system = scenario.system
    assert tuple(scenario.size) == (200, 4, 4, 1)
    assert system.C @ np.linalg.solve(np.eye(4) - system.A, system.B) == pytest.approx(2)


def log(times, readings):
    return "time,reading\n" + "".join(f"{t},{r}\n" for t, r in zip(times, readings, strict=True))


def test_a_clock_that_changes_its_rate_is_not_given_a_third_in_silence(replay):
    times = np.cumsum([10] * 30 + [12] * 30)
    with pytest.raises(InputWarning, match="changes its rate"):
        replay(log(times, np.sin(times)), RESAMPLE + READING)


def test_empty_cells_and_absent_rows_make_one_run(replay):
    times = [t for t in range(0, 300, 10) if not 150 <= t < 200]
    content = log(times, ["" if 100 <= t < 150 else t % 7 for t in times])
    options = RESAMPLE + READING + 'fill = "interpolate"\n'
    with pytest.raises(InputWarning, match="run of 10 readings"):
        replay(content, options)
    assert len(replay(content, options + "max_gap = 10")) == 30


@pytest.mark.parametrize("fill", ['"previous"', "0"])
def test_absent_rows_do_not_pass_for_filled_ones(replay, fill):
    with pytest.raises(InputWarning, match="empty cells alone"):
        replay(log([0, 10, 20, 40, 50], [5, 3, 8, 2, 4]), f"{RESAMPLE}{READING}fill = {fill}")


@pytest.mark.parametrize("rule", ["mean", "jump"])
def test_repeats_does_not_hide_that_there_are_several_series(replay, rule):
    rows = [f"{10 * t},{name},{t % 3 + len(name)}\n" for t in range(8) for name in ("in", "out")]
    with pytest.raises(InputWarning, match="several series"):
        replay("time,way,reading\n" + "".join(rows), RESAMPLE + READING + f'repeats = "{rule}"')


@pytest.mark.parametrize("first", [2**53, 2**53 + 1, 871687120052440242, 10**24])
def test_long_numbers_are_labels_to_their_last_digit(replay, first):
    rows = [(t, first + (c == "fed"), v) for t, c, v in BOTH]
    text = table(rows, "time,meter,reading")
    for content in (text, table([row[1:] for row in rows], "meter,reading")):
        assert replay(content, f"where.meter = {first}") == DRAWN
        assert replay(content, f"where.meter = [{first + 1}]") == [0.5] * 6
        with pytest.raises(InputError, match="finds no row"):
            replay(content, f"where.meter = {first - 1}")
    with pytest.warns(InputWarning, match="several series") as caught:
        replay(text, READING)
    assert replay(text, re.search("where = {.*}", str(caught[0].message))[0]) == DRAWN


@pytest.mark.parametrize(("cell", "label"), [("7.0", 7), ("007", 7.0), (f"{0.1:.18e}", 0.1)])
def test_a_number_is_a_label_in_any_spelling(replay, cell, label):
    rows = [(t, cell if c == "drawn" else 8, v) for t, c, v in BOTH]
    assert replay(table(rows, "time,depth,reading"), f"where.depth = {label}") == DRAWN


FAST_CLOCKS = {
    "nanoseconds": lambda ns: 1767571200 * 10**9 + ns,
    "seconds": lambda ns: f"1767571200.{ns:09}",
    "decimal comma": lambda ns: f'"1767571200,{ns:09}"',
    "duration": lambda ns: f"{1767571200 * 10**9 + ns} ns",
    "local time": lambda ns: f"2026-01-05 00:00:00.{ns:09}",
}


@pytest.mark.parametrize("step", [100, 10**4, 10**6])
@pytest.mark.parametrize("clock", FAST_CLOCKS)
def test_a_fast_clock_far_from_its_origin_keeps_its_steps(replay, clock, step):
    values = np.sin(np.arange(40)).round(3)
    options = RESAMPLE + READING + 'timezone = "UTC"'
    for kept in (np.arange(40), np.delete(np.arange(40), [7, 8, 30])):
        text = log([FAST_CLOCKS[clock](step * int(k)) for k in kept], values[kept])
        right = np.interp(np.arange(40), kept, values[kept])
        assert_allclose(replay(text, options), right, rtol=0, atol=1e-12)


def test_labelled_rows_that_are_one_series(replay):
    listed = ACCEPT + 'where.channel = ["drawn", "fed"]'
    assert replay(LONG["in turn"], listed) == [row[2] for row in BOTH]
    rows = [(t, "off", 0) for t in (0, 1, 2)] + [(t, "on", 6) for t in (2, 3, 4, 5)]
    text = table([*rows, (5, "off", 0), (6, "off", 0)], "time,mode,reading")
    assert replay(text, RESAMPLE + 'repeats = "jump"') == [0, 0, 6, 6, 6, 0, 0]
