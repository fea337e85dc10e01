"""Recordings as loggers write them: gaps, clocks, units and footers."""

import datetime as dt
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scenario_folder import HOURS, Folder, W, log

from dosc_env import load_scenario
from dosc_env.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")
NAMED = 'columns = ["north", "east"]\n'
picking = pytest.mark.parametrize("pick", ["", NAMED], ids=["found", "named"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return Folder(tmp_path_factory.mktemp("recordings"))


def with_cell(value, rows=(3,)):
    values = W.astype(object)
    values[list(rows), 1] = value
    return values


def north(column):
    return log(range(len(column)), [(value, 0.5) for value in column])


CODES = [-9999, -999, 9999, -999.9, -99.99, 99999, -32768, 1e20, 9.97e36, -999.25, 65535, -3.4e38]


@pytest.mark.parametrize("code", CODES)
def test_a_code_is_refused_filled_or_kept(folder, code):
    text = log(values=with_cell(code))
    with pytest.raises(InputError, match=r"w.csv, line 5, column 3: .*missing = .*not_missing"):
        folder.recording(text)
    with pytest.raises(InputError, match=r"line 5, column 3: .*fill = "):
        folder.recording(text, f"missing = {code}")
    assert folder.recording(text, f"missing = {code}\nfill = 0")[3, 1] == 0
    assert folder.recording(text, f"not_missing = {code}")[3, 1] == code


@pytest.mark.parametrize("code", [-9999, -999.9, 1e20, 9.969209968386869e36])
def test_codes_in_binary_files_of_single_precision(folder, code):
    values = with_cell(code).astype(np.float32)
    np.save(folder.path / "w.npy", values)
    scipy.io.savemat(folder.path / "w.mat", {"w": values})
    for name in ("w.npy", "w.mat"):
        with pytest.raises(InputError, match="row 4, column 2"):
            folder.recording(name=name)
        filled = folder.recording(None, f'missing = {code:.4g}\nfill = "previous"', name)
        assert_allclose(filled, with_cell(0.1).astype(float), rtol=1e-6)


def test_a_code_in_an_inline_recording(folder):
    with pytest.raises(InputError, match="w, row 4, column 2: -9999"):
        load_scenario(folder.toml(replay=f"w = {with_cell(-9999).tolist()}"))


@pytest.mark.parametrize(
    "column",
    [
        [0.1, -9999, -9999, -9999, -9999, -9999],
        [-9999] * 6,
        [0.1, -9999, 9999, 0.3, -999],
        [-2, 500, 5000, -999, 3000],
        [*np.linspace(-3, 11, 30), 99.99, 99.99],
        [*np.geomspace(0.1, 90, 30), 99999],
    ],
)
def test_codes_that_could_hide(folder, column):
    with pytest.raises(InputError, match="looks like a code"):
        folder.recording(north(column))


@pytest.mark.parametrize(
    ("others", "suspects"),
    [
        *((np.linspace(-3, 11, 30), [value] * 3) for value in (-1e10, 1e6, -127, 85)),
        (np.linspace(-3, 11, 30), [-127, -127, 1e6, 1e6]),
        (np.linspace(-3, 11, 30), [-1e10]),
        (W[:4, 0], [-127, -127]),
        ([45.0, 52.5], [99]),
        ([0.5, 3.0, 1.5, 0.0, 2.0], [99.9]),
        ([], [99.9] * 3),
        ([0] * 30, [99] * 30),
        ([10, 350, 180, 20], [999]),
        (np.geomspace(0.1, 90, 30), [999]),
        (np.linspace(-20000, 20000, 30), [-9999] * 10),
    ],
)
def test_a_value_that_is_only_suspicious_loads_with_a_warning(folder, others, suspects):
    column = [*others, *suspects]
    with pytest.warns(InputWarning, match=f"line {len(others) + 2}, column 2: .*not_missing"):
        assert_array_equal(folder.recording(north(column))[:, 0], column)
    assert_array_equal(folder.recording(None, f"not_missing = {suspects}")[:, 0], column)
    filled = folder.recording(None, f"missing = {suspects}\nfill = 0")
    assert_array_equal(filled[:, 0], [*others, *[0] * len(suspects)])


@pytest.mark.parametrize(
    "column",
    [
        [0, 0, 0, *np.linspace(500, 505, 20)],
        np.random.default_rng(0).lognormal(0, 1.5, 500).round(1),
        [1003.2, 1001.0, 999.9, 1000.4],
        [101325, 99999, 100800, 101000],
        [-12000, -9999, 4000, 15000],
        [85.0, 99.9, 99.9, 99.9, 99.9, 99.9, 99.9, 92.5],
        [0, 1e8, 0, 1e9],
        [2e20, 1e20, 3.5e20],
        [0.1, 4321.5, 0.2],
    ],
)
def test_honest_values_are_no_codes(folder, column):
    assert_array_equal(folder.recording(north(column))[:, 0], column)


@pytest.mark.parametrize("blank", ["", "NaN", "#N/A", "-", "NULL", "M", -1])
@pytest.mark.parametrize(
    ("fill", "expected"),
    [('"interpolate"', [0.2, 0.0333333, -0.1333333]), ('"previous"', [0.2] * 3), (7, [7] * 3)],
)
def test_filling(folder, blank, fill, expected):
    text = log(values=with_cell(blank, (0, 2, 3)))
    filled = folder.recording(text, f'missing = ["M", -1]\nfill = {fill}')
    assert_allclose(filled, with_cell(expected, (0, 2, 3)).astype(float), atol=1e-6)


def test_filling_follows_the_clock(folder):
    text = log([4, 1, 0], [(8, 0), ("", 0), (0, 0)])
    assert folder.recording(text, 'fill = "interpolate"\ntimestamps = "accept"')[1, 0] == 2
    assert folder.recording(text, 'fill = "previous"\ntimestamps = "accept"')[1, 0] == 0


def test_rows_with_no_reading_stay_rounds(folder):
    assert folder.recording("a,b\n1.5,2\n,\n3.5,4\n", 'fill = "interpolate"')[1, 0] == 2.5
    assert folder.recording("a,b\n-,-\n1.5,2\n", 'missing = "-"\nfill = 0')[0, 0] == 0
    assert len(folder.recording("d,a,b\nMon,NA,NA\nTue,1.5,2\nWed,1,2\n", "fill = 0")) == 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (log(values=with_cell("0.5 m")), "fill = 0", "line 5, column 3: '0.5 m'"),
        (log(values=with_cell(-9999)), "missing = -999\nfill = 0", r"missing = \[-999, -9999\]"),
        (log(values=with_cell("NaN", range(6))), 'fill = "previous"', "no reading"),
        (log(range(6), with_cell("", range(6))), "", "line 2, column 3: the cell is empty"),
        (log(), 'fill = "mean"', "line 9: fill must be"),
        (log(), 'timestamps = "srot"', "Did you mean 'sort'"),
        (log(), 'timezone = "Mars"', "timezone must be"),
        (log(), 'sheet = "a"', "sheet does not apply"),
        (log(), 'windows = "yes"', "windows must be true or false"),
        ("1.5,2\n3,4\n", 'timestamps = "sort"', "time_column"),
        (log([*HOURS[:5], "2026-13-45 00:00"]), 'timestamps = "sort"', "line 7.*not a time"),
    ],
)
def test_what_options_cannot_mend(folder, text, options, message):
    with pytest.raises(InputError, match=message):
        folder.recording(text, options)


def at(step, start=dt.datetime(2026, 2, 28, 21)):
    return start + dt.timedelta(hours=step)


def in_berlin(step):
    """Across the night in which summer time ends."""
    summer = step < 3
    return f"2026-10-25 {step - (not summer):02}:00", summer


CLOCKS = {
    **{
        form: ("time", lambda k, form=form: at(k).strftime(form))
        for form in (
            *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S.%f", "%d.%m.%Y %H:%M", "%d/%m/%y %H:%M"),
            *("%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M:%S", "%a %b %d %H:%M:%S %Y", "%m/%d %H:%M:%S"),
            *("%Y%m%d:%H%M", "%Y%m%dT%H%M%S", "%Y%m%d_%H%M%S", "%Y%m%d %H%M", "%Y%m%d%H%M"),
            *("%Y-%m-%dT%H", "%m/%d/%Y %I %p", "%Y-%m-%d_%H-%M-%S", "%d.%m.%Y %H.%M"),
            *("%Y%m%d%H", "%Y%m%d%H%M%S", "%d/%b/%Y:%H:%M:%S +0000"),
            *("[%Y-%m-%d %H:%M:%S]", "(%d.%m.%Y %H:%M)", "%Y-%jT%H:%M:%S"),
        )
    },
    "date and time": ("date,time", lambda k: f"{at(k):%d/%m/%Y,%H:%M}"),
    "compact date and time": ("date,time", lambda k: f"{at(k):%Y%m%d,%H%M}"),
    "date and hour": ("date,hour", lambda k: f"{at(k):%Y-%m-%d},{at(k).hour}"),
    "parts": ("year,month,day,hour", lambda k: f"{at(k):%Y,%m,%d,%H}"),
    "short parts": ("YY,MM,DD,hh,mm", lambda k: f"{at(k):%y,%m,%d,%H,%M}"),
    "intervals": ("time", lambda k: f"{at(k):%d.%m.%Y %H:%M} - {at(k + 1):%d.%m.%Y %H:%M}"),
    "elapsed": ("time", lambda k: f"{(k + 22) // 24} days {(k + 22) % 24:02}:00:00"),
    "month and year": ("date", lambda k: f"{k + 1:02}/2026"),
    "index and time": ("index,time", lambda k: f"{k},{at(k)}"),
    "24:00": ("time", lambda k: f"{at(k - 1):%Y-%m-%d} {at(k - 1).hour + 1:02}:00"),
    "offsets": ("time", lambda k: f"{in_berlin(k)[0]}+0{1 + in_berlin(k)[1]}:00"),
    "zones": ("time", lambda k: in_berlin(k)[0] + (" CEST" if in_berlin(k)[1] else " CET")),
    "day first": ("date", lambda k: f"{at(24 * (k + 8)):%d/%m/%Y}"),
    "month first": ("date", lambda k: f"{at(24 * (k + 8)):%m/%d/%Y}"),
    "months": ("month", lambda k: f"2026-{k + 1:02}"),
    "month names": ("month", lambda k: f"{dt.date(2026, k + 1, 1):%b %Y}"),
    "month ends": ("date", lambda k: dt.date(2026, k + 2, 1) - dt.timedelta(1)),
    "compact months": ("date", lambda k: f"{2026 + (k + 9) // 12}{(k + 9) % 12 + 1:02}"),
    "epoch": ("timestamp", lambda k: 1767225600 + 60 * k),
    "milliseconds": ("time_ms", lambda k: 1767225600000 + 10 * k),
    "seconds": ("t (s)", lambda k: round(0.1 * k, 1)),
    "jitter": ("Time [s]", lambda k: k + 0.08 * (-1) ** k),
    "serial days": ("date", lambda k: round(46082 + k / 24, 5)),
    "durations": ("Time", lambda k: f"{600 * k} sec"),
    "mixed units": ("Time", lambda k: f"{k / 2} hr" if k % 2 else f"{30 * k} min"),
    "joined unit": ("TimeUS", lambda k: 81234567 + 2500 * k),
    "steps": ("step", lambda k: k),
}


def stamped(clock, steps, values=W):
    title, spell = CLOCKS[clock]
    return log(map(spell, steps), values, f"{title},north,east")


@picking
@pytest.mark.parametrize("clock", CLOCKS)
def test_clocks(folder, clock, pick):
    assert_array_equal(folder.recording(stamped(clock, range(6)), pick), W)
    faults = {
        "line 3: .*newest first.*sort": [5, 4, 3, 2, 1, 0],
        "line 5: .*out of order.*sort": [0, 1, 4, 2, 3, 5],
        "line 6: .*usual step.*resample": [0, 1, 2, 3, 6, 7],
        "line 5: .*repeats the time of line 4.*resample": [0, 1, 2, 2, 3, 4],
    }
    for message, steps in faults.items():
        text = stamped(clock, steps)
        with pytest.warns(InputWarning, match=f"w.csv, {message}.*accept"):
            assert_array_equal(folder.recording(text, pick), W)
        assert_array_equal(folder.recording(text, pick + 'timestamps = "accept"'), W)
    order = [3, 0, 5, 1, 4, 2]
    shuffled = stamped(clock, order, W[order])
    assert_array_equal(folder.recording(shuffled, pick + 'timestamps = "sort"'), W)


@pytest.mark.parametrize("clock", sorted(set(CLOCKS) - {"jitter"}))
def test_resampling(folder, clock):
    text = stamped(clock, [6, 0, 1, 2, 2, 5], [(6, 0), (0, 0), (1, 5), (1, 2), (3, 4), (5, 0)])
    expected = np.column_stack([range(7), [0, 5, 3, 2, 1, 0, 0]])
    options = 'timestamps = "resample"\nrepeats = "mean"'
    assert_allclose(folder.recording(text, options), expected, atol=5e-3)


@pytest.mark.parametrize(("title", "form"), [("time", "%H:%M"), ("time", "%H%M"), ("hour", "%H")])
def test_a_time_of_day_runs_past_midnight(folder, title, form):
    times, header = [at(k).strftime(form) for k in range(6)], f"{title},north,east"
    assert_array_equal(folder.recording(log(times, W, header)), W)
    assert_array_equal(folder.recording(log(times[::-1], W[::-1], header), 'timestamps="sort"'), W)


@pytest.mark.parametrize(
    "times",
    [[in_berlin(k)[0] for k in range(6)], [f"2026-03-29 0{h}:00" for h in (0, 1, 3, 4, 5, 6)]],
)
def test_local_times_need_their_zone(folder, times):
    with pytest.warns(InputWarning, match="timezone"):
        folder.recording(log(times))
    zone = 'timezone = "Europe/Berlin"\n'
    assert_array_equal(folder.recording(log(times), zone), W)
    assert_array_equal(folder.recording(log(times[::-1], W[::-1]), zone + 'timestamps="sort"'), W)


def test_rows_are_not_moved_on_a_guess_at_the_date(folder):
    text, sort = log(["01/02/2026", "02/01/2026"], W[:2]), 'timestamps = ["sort", "accept"]\n'
    with pytest.raises(InputError, match="day_first"):
        folder.recording(text, sort)
    assert_array_equal(folder.recording(text, sort + "day_first = false"), W[:2])
    assert_array_equal(folder.recording(text, sort + "day_first = true"), W[1::-1])


def test_sorting_does_not_hide_a_gap(folder):
    with pytest.warns(InputWarning, match=r'line 2.*\["sort", "accept"\]'):
        folder.recording(log([9, 4, 3, 2, 1, 0]), 'timestamps = "sort"')


def test_clocks_with_no_name_or_an_odd_one(folder):
    text = log([50, 40, 30, 20, 10, 0], W[::-1], header="")
    for pick in ("", "columns = [2, 3]"):
        with pytest.warns(InputWarning, match="line 2.*newest first"):
            folder.recording(text, pick)
    options = 'time_column = "zegar"\ntimestamps = "sort"'
    assert_array_equal(folder.recording("zegar,a,b\n" + text, options), W)


@pytest.mark.parametrize(
    ("title", "form", "message"),
    [
        ("time_boot_ms", "{}000", "line 6: .*usual step"),
        ("zegar", "{}", "line 6: .*usual step"),
        ("t", "{}0 ms", "line 6: .*usual step"),
        ("at", "[00:0{}:00]", "line 6: .*usual step"),
        ("time", "tick {}", "line 2: .*order is unchecked"),
        ("at", "sol 4 00:0{}:00", "line 2: .*order is unchecked"),
    ],
)
def test_no_name_or_spelling_of_a_clock_hides_a_gap(folder, title, form, message):
    text = log(map(form.format, [1, 2, 3, 4, 8, 9]), W, f"{title},north,east")
    with pytest.warns(InputWarning, match=message):
        assert_array_equal(folder.recording(text, NAMED), W)


def test_a_counter_that_repeats_every_round(folder):
    with pytest.warns(InputWarning, match="line 3.*repeats"):
        folder.recording(log([0, 0, 1, 1, 2, 2], W, "t,north,east"), NAMED)


@pytest.mark.parametrize("name", ["T", "min", "hours", "n"])
def test_columns_that_are_left_out_are_no_clocks_for_their_name(folder, name):
    spare = [3.5, 1.5, 2.5, 9.1, 0.2, 4.0]
    days = [f"2026-03-1{day},{value}" for day, value in enumerate(spare)]
    text = log(days, W, f"date,{name},north,east")
    assert_array_equal(folder.recording(text, NAMED + 'timestamps = "resample"'), W)


@given(st.permutations(range(8)), st.sampled_from(sorted(CLOCKS)))
def test_sorting_undoes_any_shuffle(folder, order, clock):
    values = np.arange(16.0).reshape(8, 2) ** 2
    text = stamped(clock, order, values[order])
    assert_array_equal(folder.recording(text, NAMED + 'timestamps = "sort"'), values)


@pytest.mark.parametrize("name", ["T_supply", "t_out", "T (°C)", "time_constant", "T", "level"])
def test_no_values_are_silently_taken_for_a_clock(folder, name):
    rising = [20.5, 21.0, 21.5, 22.0, 22.5, 23.0]
    with pytest.warns(InputWarning, match=r"column 1 .* left out as a clock.*columns = \[2, 3\]"):
        assert_array_equal(folder.recording(log(rising, W, f"{name},a,b")), W)
    if name != "T":
        text = log(HOURS[:6], zip(rising, W[:, 1], strict=True), f"time,{name},b")
        assert_array_equal(folder.recording(text)[:, 0], rising)


FOOTERS = [
    "\nnorth: gust towards north (m/s)\neast: gust towards east (m/s)\n",
    "north: gust at 10 m\neast: gust at 10 m, towards east\n",
    "\n" + "".join(f"G{i}: sensor {i} of the mast (W/m2)\n" for i in range(9)),
    "\nnorth,gust towards north,m/s\neast,gust towards east,m/s\n",
    "\nPVGIS (c) European Union, 2001-2024\n",
    "# 6 rows, exported 2026-03-02, version 1.5\n",
    "----------------\nEnd of file\n",
    "\nRows,6\nExported,2026-03-02\n",
    ",,\nSource: mast 3,,\n-9999 = no reading,,\n",
    "\n(6 rows affected)\n",
    "\n1) measured at 10 m\n* estimated\n",
]
BODIES = {
    "timed": log(),
    "bare": "north,east\n" + "".join(f"{a},{b}\n" for a, b in W),
    "semicolons": log().replace(",", ";").replace(".", ","),
    "blanks": log(range(6)).replace(",", " "),
    "labelled": log(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat"], header="day,north,east"),
}


@picking
@pytest.mark.parametrize("footer", FOOTERS)
def test_footers(folder, footer, pick):
    assert_array_equal(folder.recording(log() + footer, pick), W)


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("footer", FOOTERS[:3] + FOOTERS[4:7])
def test_footers_under_other_tables(folder, body, footer):
    assert_array_equal(folder.recording(BODIES[body] + footer), W)


@pytest.mark.parametrize("below", ["", FOOTERS[0]])
@pytest.mark.parametrize(
    ("body", "row"),
    [
        *(("timed", HOURS[6] + rest) for rest in ("", ",0.4", ",ERR,ERR", ",sensor fault", ",,")),
        *(("timed", row) for row in ("2026-03-0", "x026-03-01,0.4", "lost,0.4,0.1")),
        *(("timed", row) for row in ("Total,1.2,0.9", f"\n{HOURS[6]},0.4", "\nMean,0.2,0.15")),
        *(("bare", row) for row in ("0.4", "NA,NA", "bad,bad", "no data,no data", "fault,0.4")),
        *(("labelled", row) for row in ("Sun", "Sun,0.4", "Sun,no data,no data", "\nSun,NA,NA")),
    ],
)
def test_a_damaged_row_is_no_footer(folder, body, row, below):
    with pytest.raises(InputError, match=rf"w.csv, line {8 + row.count(chr(10))}\b"):
        folder.recording(f"{BODIES[body]}{row}\n{below}")
    assert_array_equal(folder.recording(options="last_line = 7"), W)


@picking
@pytest.mark.parametrize(
    "units", ["-,m/s,-", "-,-,-", ",–,1/s", "[-],[m/s],(-)", "hh:mm,%,°C", "TS,m/s,m/s\n,Avg,Avg"]
)
def test_rows_of_units(folder, units, pick):
    assert_array_equal(folder.recording(log(header=f"time,north,east\n{units}"), pick), W)


def test_dashes_alone_may_be_units_or_gaps(folder):
    with pytest.warns(InputWarning, match="line 2: the dashes"):
        assert_array_equal(folder.recording(BODIES["bare"].replace("east", "east\n-,-")), W)


def test_windows(folder):
    scenario = load_scenario(folder.toml(replay=f"w = {W.tolist()}\nwindows = true"))
    firsts = {scenario.draw_disturbances(np.random.default_rng(seed))[0, 0] for seed in range(20)}
    assert len(firsts) > 1 and firsts <= set(W[:, 0])


def test_describe_shows_what_was_read(folder, dosc):
    folder.write("w.csv", log(HOURS[5::-1], with_cell(-9999)) + FOOTERS[0])
    replay = 'file = "w.csv"\nmissing = -9999\nfill = 0.9\ntimestamps = "sort"'
    status, out, _ = dosc("describe", folder.toml(replay=replay))
    assert status == 0
    for line in (
        "w.csv: 6 rows, 2 columns",
        "took column 2 (north): -0.4 to 0.7",
        "took column 3 (east): -0.3 to 0.9",
        f"dropped column 1 (time), the clock: '{HOURS[5]}' to '{HOURS[0]}'",
        "footer of 2 lines from line 9",
        "filled 1 cell",
        "sorted by time: 6 rows moved",
    ):
        assert line in out


def test_the_command_line_warns_in_one_line(folder):
    folder.write("w.csv", log(HOURS[5::-1]))
    toml = folder.toml(replay='file = "w.csv"')
    program = "import sys, dosc_env.cli; sys.exit(dosc_env.cli.main())"
    command = [sys.executable, "-c", program, "describe", toml]
    (line,) = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stderr.splitlines()
    assert "w.csv, line 3" in line and ".py" not in line


def test_a_line_break_in_a_quoted_cell(folder):
    header, note = 'time,"north\n(m/s)","east\n(m/s)",note', '"mast iced,\nsee the ""log"""'
    rows = [f"{row},{note}\n" for row in log(header=None).splitlines()]
    assert np.array_equal(folder.recording(f"{header}\n" + "".join(rows)), W)
    with pytest.raises(InputError, match="line 6, column 2: -9999"):
        folder.recording(f"{header}\n" + "".join(rows).replace("0.5", "-9999"))


def test_ditto_marks_swallow_no_rows(folder):
    rows = [f'{row},"\n' for row in log(header=None).splitlines()]
    assert np.array_equal(folder.recording("time,north,east,note\n" + "".join(rows)), W)


def test_a_stray_byte_does_not_hide_a_column(folder):
    text = log(header="time,north,Böe").encode() + "\nmeasured in Köln\n".encode("cp1252")
    (folder.path / "w.csv").write_bytes(text)
    assert np.array_equal(folder.recording(options='columns = ["north", "Böe"]'), W)


def test_a_log_cut_by_a_power_failure_names_the_line(folder):
    with pytest.raises(InputError, match="line 8 has a NUL byte"):
        folder.recording(log() + "\0" * 9)


def test_a_spreadsheets_error_can_be_filled(folder):
    text = log(values=with_cell("#DIV/0!"))
    with pytest.raises(InputError, match=r"line 5, column 3.*set fill"):
        folder.recording(text)
    assert folder.recording(text, "fill = 7")[3, 1] == 7


def test_sensors_that_saturate_are_not_refused(folder):
    counts = np.random.default_rng(0).normal(0, 20000, (300, 2)).clip(-32768, 32767).round()
    assert np.array_equal(folder.recording(log(range(300), counts)), counts)
    humid = np.column_stack([W[:, 0], [78.6, 99.9, 76.1, 81.5, 99.9, 69.4]])
    assert np.array_equal(folder.recording(log(values=humid)), humid)


@pytest.mark.parametrize("title", ["t", ""])
@pytest.mark.parametrize("name", ["T", "time_constant"])
def test_a_falling_clock_goes_before_a_rising_value(folder, title, name):
    warming = np.column_stack([W[:, 0], np.arange(200, 206) / 10])
    text = log(range(5, -1, -1), warming, f"{title},north,{name}")
    assert np.array_equal(folder.recording(text, 'timestamps = "sort"'), warming[::-1])
