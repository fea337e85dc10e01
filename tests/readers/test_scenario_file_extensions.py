"""The keys of version 2 of the scenario file, each against what Python or python-control gives."""

import re

import control
import numpy as np
import pytest
import scipy.io
from helpers import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from scenario_folder import log

from dosc_env import LinearSystem, disturbances, load_scenario
from dosc_env.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::dosc_env.errors.InputWarning")

T, N = 6, 3
RNG = np.random.default_rng(0)
A, B = np.array([[0.9, 0.1], [0.0, 0.8]]), np.array([[0.5], [1.0]])
DRIFT = np.linspace(1, 1.1, T)[:, None, None]
ROWS, EACH = RNG.normal(size=(T, 2)).round(3), RNG.normal(size=(T, N, 2)).round(3)
X, U = RNG.normal(size=(T, N, 2)), RNG.normal(size=(T, N, 1))
MATRICES = f"A = {A.tolist()}\nB = {B.tolist()}"
PARTS = {
    "top": "",
    "system": MATRICES,
    "disturbance": 'kind = "noise"\nbound = 0.1',
    "cost": "Q = 1\nR = 1",
    "more": "",
}
FILE = """\
n_agents = 3
horizon = 6
{top}
[system]
{system}
[disturbance]
{disturbance}
[cost]
kind = "quadratic"
{cost}
{more}
"""


@pytest.fixture
def load(tmp_path):
    def read(files=None, overrides=None, **parts):
        for name, content in (files or {}).items():
            if name.endswith(".mat"):
                scipy.io.savemat(tmp_path / name, content)
            elif name.endswith(".npz"):
                np.savez(tmp_path / name, **content)
            else:
                (tmp_path / name).write_text(content, "utf-8")
        (tmp_path / "s.toml").write_text(FILE.format(**PARTS | parts), "utf-8")
        return load_scenario(tmp_path / "s.toml", **overrides or {})

    return read


def values(scenario):
    return scenario.draw_costs(RNG).local(np.arange(T)).value(X, U)


def drawn(scenario):
    return scenario.draw_disturbances(np.random.default_rng(5))


@pytest.mark.parametrize("written", ["[0, inf]", '"[0 Inf]"', "{ low = [0], high = inf }"])
def test_action_limits(load, written):
    assert_array_equal(load(top=f"action_limits = {written}").limits, [[0], [1e30]])


def test_overrides_replace_the_keys(load):
    top = 'action_limits = [0, 2]\nprivate = true\ninitial_state = "[1; 2]"\ninput_delay = 1'
    plain = load(top=top)
    assert plain.private and plain.starts.tolist() == [[1, 2, 0]]
    changes = {"max_action": 3, "private": False, "initial_state": [3, 4], "n_agents": 5}
    changed = load(top=top, overrides=changes | {"horizon": 9})
    assert not changed.private and changed.size == (9, 5, 3, 1)
    assert (changed.starts.tolist(), changed.limits.low.tolist()) == ([[3, 4, 0]], [-3])
    changed = load(top="max_action = 5", overrides={"action_limits": (1, 2), "private": True})
    assert changed.private and changed.limits.low.tolist() == [1]


@pytest.mark.parametrize("Q", ["[2, 3]", '"[2 3]"', '"[2; 3]"', '"row.csv"', '"column.csv"'])
def test_a_cost_in_short(load, Q):
    files = {"row.csv": "2,3\n", "column.csv": "2.0\n3.0\n", "r.csv": log(values=ROWS)}
    cost = f'Q = {Q}\nR = "0.5"\ncross = [0.1, 0.2]\ntarget = "r.csv"\naction_target = 0.3'
    e, v = X - ROWS[:, None], U[..., 0] - 0.3
    assert_allclose(values(load(files, cost=cost)), e**2 @ [2, 3] + v**2 / 2 + e @ [0.2, 0.4] * v)


@pytest.mark.parametrize("text", ["2.0,3.0\n", "2;3\n", "2\n3.0\n"])
def test_the_diagonal_of_R_in_a_file(load, text):
    files, system = {"R.csv": text, "B.csv": "1,5\n2,5\n"}, f'A = {A.tolist()}\nB = "B.csv"'
    scenario = load(files, system=system, cost='Q = 1\nR = "R.csv"')
    assert (scenario.system.B.tolist(), scenario.cost.R.tolist()) == ([[1, 5], [2, 5]], [2, 3])


def test_a_reference_goes_by_its_clock(load):
    header, *rows = log(values=ROWS).splitlines(keepends=True)
    files = {"r.csv": header + "".join(reversed(rows))}
    with pytest.warns(InputWarning, match="r.csv"):
        load(files, cost='Q = 1\nR = 0\ntarget = "r.csv"')
    found = load(files, cost='Q = 1\nR = 0\ntarget = { file = "r.csv", timestamps = "sort" }')
    assert_allclose(values(found), ((X - ROWS[:, None]) ** 2).sum(-1))


def test_another_number_of_agents_does_not_change_what_rows_are(load):
    with pytest.warns(InputWarning, match="a reference that all share"):
        many = load(cost=f"Q = 1\nR = 0\ntarget = {ROWS.tolist()}", overrides={"n_agents": T})
    found = many.draw_costs(RNG).local(2).value(np.zeros((T, 2)), np.zeros((T, 1)))
    assert_allclose(found, ROWS[2] @ ROWS[2])
    own = f"Q = 1\nR = 0\ntarget = {ROWS[:N].tolist()}"
    with pytest.raises(InputError, match="target has shape"):
        load(cost=own, overrides={"n_agents": 2, "horizon": 3})


def test_a_transfer_function_with_a_delay(load):
    fraction = "numerator = [[[1]], [[2, 1]]]\ndenominator = [[[1, 1]], [[1, 3, 2]]]\nstep = 0.2"
    system = load(system=fraction + "\ninput_delay = 2").system
    z = np.exp(0.4j)
    wanted = [control.tf(*pair).sample(0.2)(z) for pair in (([1], [1, 1]), ([2, 1], [1, 3, 2]))]
    assert_allclose(control.ss(system.A, system.B, system.C, 0, 1)(z)[:, 0] * z**2, wanted)


def test_outputs_and_their_noise(load):
    noise = '[sensor_noise]\nkind = "gaussian"\nstd = 0.5'
    scenario = load({"p.mat": {"C": [[1.0, 2.0]]}}, system=MATRICES + '\nC = "p.mat"', more=noise)
    assert scenario.system.C.tolist() == [[1, 2]] and scenario.sensor_noise.std == 0.5
    assert scenario.draw_sensor_noise(RNG).shape == (T, N, 1)


@pytest.mark.parametrize("name", ["p.npz", "p.mat"])
def test_a_plant_that_drifts(load, name):
    files = {name: {"A": A * DRIFT, "B": (B * DRIFT)[..., 0]}}
    for parts in ({"top": f'plant = "{name}"'}, {"more": f'[plant]\nfile = "{name}"'}):
        true = load(files, **parts).dynamics
        assert_allclose(true.A, A * DRIFT)
        assert_allclose(true.B, B * DRIFT)


def test_a_plant_in_continuous_time(load):
    system = MATRICES + "\nstep = 0.2"
    true = load(system=system, more=f"[plant]\nA = {(A * DRIFT).tolist()}\nstep = 0.2").dynamics
    constant = load(system=system, more=f"[plant]\nB = {(2 * B).tolist()}\nstep = 0.2").plant
    sampled = load(system=system, more=f"[plant]\nA = {A.tolist()}\nstep = false")
    last, doubled = (control.ss(*m, np.eye(2), 0).sample(0.2) for m in ((1.1 * A, B), (A, 2 * B)))
    assert_allclose(np.hstack((true.A[-1], true.B[-1])), np.hstack((last.A, last.B)))
    assert_allclose(np.hstack((constant.A, constant.B)), np.hstack((doubled.A, doubled.B)))
    assert_allclose(np.hstack((sampled.plant.A, sampled.plant.B)), np.hstack((A, doubled.B / 2)))


@pytest.mark.parametrize(
    "written",
    [
        'kind = "private"\nsource = { kind = "gaussian", covariance = "[2 1; 1 2]" }',
        'kind = "gaussian"\ncovariance = [[2, 1], [1, 2]]\nprivate = true',
    ],
)
def test_private_gaussian_noise(load, written):
    source = disturbances.Private(disturbances.Gaussian(covariance=[[2, 1], [1, 2]]))
    wanted = source.draw_agents(LinearSystem(A, B), (T, N, 2), np.random.default_rng(5), False)
    assert_array_equal(drawn(load(disturbance=written)), wanted)


@pytest.mark.parametrize(
    "written",
    [
        f"w = {EACH.tolist()}",
        'file = "w.mat"',
        'file = "w.csv"\ncolumns = [["a0", "b0"], ["a1", "b1"], ["a2", "b2"]]',
    ],
    ids=["inline", "mat", "csv"],
)
def test_a_recording_for_each_agent(load, written):
    rows = [",".join(map(str, row.T.ravel())) for row in EACH]
    files = {"w.mat": {"w": EACH}, "w.csv": "\n".join(["a0,a1,a2,b0,b1,b2", *rows])}
    assert_array_equal(drawn(load(files, disturbance=f'kind = "replay"\n{written}')), EACH)


CONTINUOUS = MATRICES + "\nstep = 0.2"
REFUSALS = {
    "3: format_version must be a number": {"top": 'format_version = "2"'},
    "3: action_limits leave input 0 no room": {"top": "action_limits = [1, 0]"},
    "3: The low of action_limits": {"top": "action_limits = [[0, 0], 1]"},
    "3: action_limits must be a pair": {"top": "action_limits = 3"},
    "3: action_limits stand in place": {"top": "action_limits = [0, 1]\nmax_action = 4"},
    "3: initial_state must have shape": {"top": "initial_state = [1, 2, 3]"},
    "3: private must be true or false": {"top": 'private = "yes"'},
    "3: input_delay must be a whole number": {"top": "input_delay = 0.5"},
    "7: input_delay is given twice": {
        "top": "input_delay = 1",
        "system": MATRICES + "\ninput_delay = 1",
    },
    "7: C must have shape": {"system": MATRICES + "\nC = [1, 2, 3]"},
    "5: give A or a numerator": {"system": MATRICES + "\nnumerator = [1]"},
    "5: numerator must have a lower": {"system": "numerator = [1, 0]\ndenominator = [1, 1]"},
    "9: std is for 3": {"disturbance": 'kind = "gaussian"\nstd = [1, 2, 3]'},
    "7: The replay's w has 2 agents": {
        "disturbance": f'kind = "replay"\nw = {EACH[:, :2].tolist()}'
    },
    "14: cross is too large": {"cost": "Q = 1\nR = 1\ncross = [2, 0]"},
    "14: action_target has shape": {"cost": "Q = 1\nR = 1\naction_target = [1, 2]"},
    "14: The A of plant must have shape": {"more": "[plant]\nA = [[1]]"},
    "14: The A of plant covers 2 rounds": {"more": f"[plant]\nA = {[A.tolist()] * 2}"},
    "15: .*rounds last": {"more": f"[plant]\nA = {(A * DRIFT).T.tolist()}"},
    "14: plant needs A, B or both": {"more": "[plant]"},
    "14: plant must have the system's states": {
        "more": "[plant]\nnumerator = 1\ndenominator = [1, 0.5]"
    },
    "15: plant needs a step": {"system": CONTINUOUS, "more": f"[plant]\n{MATRICES}"},
    "16: step must be the system's": {"system": CONTINUOUS, "more": "[plant]\nstep = 1"},
    "14: sensor_noise cannot be adaptive": {
        "more": '[sensor_noise]\nkind = "adversary"\nbound = 1'
    },
}


@pytest.mark.parametrize("message", REFUSALS)
def test_errors_name_the_key_and_its_line(load, message):
    with pytest.raises(InputError, match=f"s.toml, line {message}"):
        load(**REFUSALS[message])


def test_the_first_documented_file_loads(tmp_path):
    page = (ROOT / "docs/scenario-files.md").read_text("utf-8")
    (tmp_path / "s.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])
    assert tuple(load_scenario(tmp_path / "s.toml").size) == (200, 4, 2, 1)


def test_describe_shows_how_the_documented_file_was_read(dosc, tmp_path):
    page = (ROOT / "docs/scenario-files.md").read_text("utf-8")
    text = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[1]
    reference = np.linspace([0, 0], [1, 0], 200).tolist()
    (tmp_path / "s.toml").write_text(text.replace("target = [1.0, 0.0]", f"target = {reference}"))
    status, out, _ = dosc("describe", str(tmp_path / "s.toml"))
    assert status == 0
    for line in (
        "d = 4 states",
        "Input delay: 2 rounds",
        "True plant: constant",
        "Action limits: 0 to 2",
        "Initial state: (-1, 0, 0, 0)",
        "Disturbance: each agent's own, unbounded",
        "y = Cx of size 1, with sensor noise of RMS (0.02",  # uniform: 0.05 / √3
        "Cost: quadratic; Q fixed, R fixed, target by round\n",
        "Theorem 1 does not apply",
    ):
        assert line in out
