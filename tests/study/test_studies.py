import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import misbehaving
import numpy as np
import pytest
from helpers import DATA, ROOT, play, python, small

import dosc_env
from agents import DOSC
from dosc_env import Entrant, Study, costs, disturbances, hindsight, storage
from dosc_env.errors import InputError, InputWarning, StorageError
from dosc_env.study.plan import Plan
from dosc_env.study.provenance import named_paths

pytest_plugins = ["study_shortcuts"]


def rows(folder):
    with open(Path(folder, "results.csv"), encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*.json")}


def keys(scenario, controller):
    return {run["run"] for run in Plan(Study([scenario], [controller], 1), False).manifest["runs"]}


@pytest.mark.parametrize("name", ["hvac", "adversary"])
def test_compare_gives_rollouts_numbers(dosc, name, quick):
    options = ["--seeds", 2, "--horizon", 40, "--agents", 3, "--topology", "path", "--out", "o"]
    status, out, _ = dosc("compare", name, "--controllers", "zero", "dosc", *options)
    episode = play(name, DOSC(), 1, horizon=40, n_agents=3, topology="path")
    best, floor = hindsight.best_linear(episode).cost, hindsight.clairvoyant(episode).cost
    row = rows("o")[-1]
    assert status == 0 and (row["controller"], row["seed"], row["status"]) == ("dosc", "1", "ok")
    found = [float(row[key]) for key in ("cost", "best_linear_cost", "clairvoyant_cost", "regret")]
    assert found == pytest.approx([episode.cost, best, floor, episode.cost - best], rel=1e-6)
    assert out.index("1  dosc") < out.index("2  zero") and "model, own cost, neighbours" in out
    page = Path("o/report.html").read_text("utf-8")
    assert ("this controller met" in page) == (name == "adversary")
    assert ("degree_hours" in row) == (name == "hvac")


def test_results_do_not_depend_on_jobs_or_order():
    def found(controllers, seeds, jobs):
        runs = dosc_env.compare(small(), controllers, seeds, jobs=jobs).runs
        return {(run.controller, run.seed): (run.cost, run.best_linear_cost) for run in runs}

    entrants = ["dosc", "random", misbehaving.Careless()]
    assert found(entrants, [0, 1, 2], 1) == found(entrants[::-1], [2, 0, 1], 2)


def test_bad_controllers_mark_their_own_runs(dosc, tmp_path):
    Path("study.toml").write_text(
        f"""seeds = 1\nhorizon = 20\nmax_state = 4\nscenarios = ["synthetic"]
        controllers = ["misbehaving:Raises", "misbehaving:Crashes", "lqr",
            {{controller = "misbehaving:Constant", options = {{level = 1}}}},
            {{controller = "misbehaving:KilledOnce", options = {{folder = '{tmp_path}'}}}}]"""
    )
    status, out, error = dosc("benchmark", "study.toml", "--out", "o", "--jobs", 1)
    assert (
        status == 1 and "3 of 5 runs" in error and "boom" in out and (tmp_path / "killed").exists()
    )
    assert [(row["status"], row["cost"]) for row in rows("o")][::3] == [
        ("failed", ""),
        ("diverged", "inf"),
    ]
    assert [row["status"] for row in rows("o")] == ["failed", "failed", "ok", "diverged", "ok"]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_study_does_only_what_is_missing(dosc, stop, quick):
    command = ["compare", "slow", "--controllers", "lqr", "misbehaving:Waits", "--horizon", "20"]
    command += ["--seeds", "2", "--jobs", "1", "--out", "o"]
    os.mkdir("hold")
    process = subprocess.Popen(
        [sys.executable, "-m", "dosc_env", *command],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))},
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not os.listdir("hold") and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(stop)
    error = process.communicate(timeout=120)[1]  # the pipe closes only when the worker is gone too
    assert stop == signal.SIGKILL or (process.returncode == 130 and b"Traceback" not in error)
    shutil.rmtree("hold")
    before = stamps("o")
    assert len(before) == 2 and dosc(*command)[0] == 0
    assert before.items() < stamps("o").items() and len(rows("o")) == 4


def test_a_damaged_record_is_computed_again(tmp_path, quick):
    first = dosc_env.compare(small(), ["lqr"], 1, tmp_path, jobs=1).runs[0]
    next(tmp_path.glob("runs/*.json")).write_text('{"form')
    with pytest.raises(InputError, match="damaged"):
        dosc_env.load_results(tmp_path)
    again = dosc_env.compare(small(), ["lqr"], 1, tmp_path, jobs=1).runs[0]
    assert again.cost == first.cost and again.record["versions"]["numpy"] == np.__version__
    assert (
        again.record["format_version"] == 7
        and again.record["settings"]["scenario"]["horizon"] == 30
    )


def test_any_change_gives_a_new_key(tmp_path):
    def priced(price):
        return small(
            cost=costs.Custom(
                lambda t, i, x, u: price * x @ x, lambda t, i, x, u: (2 * price * x, 0 * u)
            )
        )

    def from_file(text):
        (tmp_path / "level").write_text(text)
        return keys(small(), Entrant(misbehaving.Constant, {"file": str(tmp_path / "level")}))

    w = np.ones((99, 2))
    scenarios = [
        small(),
        small(horizon=31),
        small(max_action=9),
        small(link_failure=0.1),
        priced(1),
        priced(2),
    ]
    scenarios += [
        small(disturbance=disturbances.Replay(w + np.eye(99, 2) * tiny)) for tiny in (0, 1e-15)
    ]
    controllers = ["osc", DOSC(filters=2), DOSC(filters=3), DOSC.plain(), DOSC.plain(step_size=1)]
    controllers += [dosc_env.FunctionController(f) for f in (lambda o: o[:1], lambda o: -o[:1])]
    found = [keys(s, "dosc") for s in scenarios] + [keys(small(), c) for c in controllers]
    found += [from_file("1"), from_file("2")]
    assert len(set().union(*found)) == len(found)
    assert (keys(priced(2), "dosc"), from_file("2")) == (found[5], found[-1])


def test_editing_a_module_that_the_controller_uses_gives_a_new_key(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import dosc_env\nclass C(dosc_env.Controller):\n"
        "    def act(self, o):\n        import gains\n        return gains.K * o[:, :2]\n"
    )
    found = []
    for gain in ("0.1", "0.1", "0.25"):
        (tmp_path / "gains.py").write_text(f"K = {gain}")
        found.append(keys("slow", Entrant("mine:C", folder=tmp_path)))
    code = "from dosc_env import Study; from dosc_env.study.plan import Plan\n"
    code += "print(Plan(Study('slow', 'mine:C', 1), False).manifest['runs'][0]['run'])"
    assert found[2] == {python("-c", code, cwd=tmp_path).strip()}  # in any process
    assert found[0] == found[1] != found[2]


READS = """import pathlib, dosc_env
class Reads(dosc_env.Controller):
    def __init__(self, place="kept", name="gain"):
        self.place, self.name = place, name
    def start(self):
        self.gain = float(pathlib.Path({home}, self.place, self.name).read_text())
    def act(self, observations):
        return -self.gain * observations[:, :2]
"""


@pytest.mark.parametrize(
    ("home", "options", "file", "out"),
    [
        ("'.'", "place = 'data'", "data/gain", "o"),
        ("'.'", "place = 'data', name = 'deep/gain'", "data/deep/gain", "data/o"),
        ("'.'", "", "kept/gain", "o"),
        ("'.'", "place = '.', name = 'a/../gain'", "gain", "."),
        ("'.'", "place = 'o'", "o/gain", "o"),
        ("'a'", "place = ''", "a/gain", "o"),
        ("'a'", "", "a/kept/gain", "o"),
        ("pathlib.Path(__file__).parent", "place = ''", "a/b/gain", "o"),
        ("pathlib.Path(__file__).parent", "place = '.'", "a/b/gain", "a/b/o"),
    ],
)
def test_a_resumed_study_follows_what_its_options_name(dosc, quick, home, options, file, out):
    for folder in ("a/b", Path(file).parent):
        os.makedirs(folder, exist_ok=True)
    Path("a/b/c.py").write_text(READS.format(home=home))
    Path("a/s.toml").write_text(
        'seeds = 1\nhorizon = 5\nscenarios = ["synthetic"]\n'
        f'controllers = [{{controller = "b/c.py:Reads", options = {{{options}}}}}]'
    )
    found = []
    for gain in ("0.1", "0.1", "0.5"):
        Path(file).write_text(gain)
        found.append((dosc_env.benchmark("a/s.toml", out).runs[0].cost, len(stamps(out))))
    assert found[0] == found[1] and found[2][0] != found[1][0]


def test_which_folders_count(tmp_path, monkeypatch):
    def found():
        holder = misbehaving.Constant()
        holder.folder = Path("model")
        given = ["dosc", DOSC(), misbehaving.Constant(file=""), misbehaving.Waits, holder]
        return [keys(small(name="model"), controller) for controller in given]

    def changed_by(name, text):
        before = found()
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        return [i for i, key in enumerate(found()) if key != before[i]]

    monkeypatch.chdir(tmp_path)
    assert changed_by("model/a", "1") == changed_by("model/.b", "1") == [4]
    assert changed_by("model/a", "1") == changed_by("model/.git/a", "1") == []
    assert changed_by("hold/a", "1") == changed_by("elsewhere", "1") == []
    monkeypatch.setattr(named_paths, "MOST_BYTES", 1)
    assert changed_by("model/a", "22") == [4] and changed_by("elsewhere", "2") == []
    monkeypatch.setattr(named_paths, "MOST_ENTRIES", 1)
    with pytest.warns(InputWarning, match="never reused"):
        assert changed_by("elsewhere", "2") == [4]


@pytest.mark.parametrize(
    ("option", "counts"),
    [
        ({"held/x.txt": 1.0}, True),
        ({"held": 1.0}, True),
        (b"held/x.txt", True),
        ("held/*.txt", True),
        ("**/x.txt", True),
        ("$DATA/x.txt", True),
        ("*", False),
        (0, False),  # the name of a keyword or an attribute is no path
    ],
)
def test_every_way_to_name_a_file(option, counts, tmp_path, monkeypatch):
    class Holder(misbehaving.Constant):
        def __init__(self, held):
            self.held = held

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DATA", str(tmp_path / "held"))
    Path("held").mkdir()
    found = []
    for text in "112":
        Path("held/x.txt").write_text(text)
        found.append(keys(small(), Entrant(Holder, {"held": option})))
    assert found[0] == found[1] and (found[1] != found[2]) == counts


def test_a_full_disk_spoils_nothing(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    storage.write_atomically(tmp_path / "kept", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space left"):
        storage.write_atomically(tmp_path / "kept", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare hvca", "Did you mean 'hvac'"),
        ("compare gone.toml", "no file"),
        ("compare hvac --controllers dsoc", "Did you mean 'dosc'"),
        ("compare hvac --controllers nowhere:X", "No module named"),
        ("compare hvac --controllers pathlib:Path", "not a controller"),
        ("compare hvac --controllers agents:LinearGain", "missing a required argument"),
        ("compare hvac --controllers lqr lqr", "appears 2 times"),
        ("compare hvac --seeds 0", "seeds must be at least 1"),
        ("compare hvac --jobs 0", "jobs must be at least 1"),
        ("compare hvac --horizon x", "invalid int"),
        ("compare hvac --out taken/o", "Cannot write"),
        ("benchmark taken", "line 2: Unknown option of dosc 'filter'"),
        ("report .", "no finished study"),
        ("render hvac --out a.mp4", ".gif"),
        ("", "required"),
    ],
)
def test_a_user_error_is_one_line_and_status_2(dosc, arguments, message):
    Path("taken").write_text(
        'scenarios = ["slow"]\ncontrollers = [{controller = "dosc", options = {filter = 2}}]'
    )
    status, _, error = dosc(*arguments.split())
    assert status == 2 and message in error and error.count("\n") == 1


def test_the_standard_suite_has_everything():
    from dosc_env.study.entrants import SHIPPED

    study, recordings = Study.load("standard"), Study.load("recordings")
    assert list(map(vars, recordings.controllers)) == list(map(vars, study.controllers))
    assert [*study.scenarios, *recordings.scenarios] == list(Study.load("tracks").scenarios)
    played = {entrant.name for entrant in study.controllers}
    assert played == {name for name, shipped in SHIPPED.items() if not shipped.settings_of} - {
        "selfish-mpc"
    }
    others = (
        entrant for suite in ("networks", "teams") for entrant in Study.load(suite).controllers
    )
    assert played | {entrant.controller for entrant in others} == set(SHIPPED)
    assert len(study.scenarios) == 6


def test_dosc_report_rebuilds_a_stored_study(dosc):
    shutil.copytree(DATA / "v1/results", "old")
    assert dosc("report", "old")[0] == 0 and rows("old")[0]["controller"] == "two"
