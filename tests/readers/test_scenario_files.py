import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from helpers import DATA, ROOT, A, B, play, small
from numpy.testing import assert_allclose

from agents import DOSC
from dosc_env import LinearSystem, Network, costs, disturbances, load_scenario
from dosc_env.errors import InputError

W = np.random.default_rng(0).uniform(-1, 1, (30, 2))
FILE = """\
n_agents = 4
horizon = 30
topology = "ring"
[system]
A = [[0.9, 0.1], [0.0, 0.8]]
B = [[0.0], [1.0]]
[disturbance]
kind = "replay"
file = "wind.csv"
[cost]
kind = "quadratic"
Q = [[1.0, 0.0], [0.0, 1.0]]
R = [[0.5]]
"""
INLINE_A, INLINE_B = FILE.split("\n")[4:6]


@pytest.fixture
def load(tmp_path):
    np.savetxt(tmp_path / "wind.csv", W, delimiter=",")
    np.savetxt(tmp_path / "a.csv", A, delimiter=";")
    (tmp_path / "b.csv").write_text("0,0\n1,0\n")
    np.save(tmp_path / "a.npy", A)
    np.savez(tmp_path / "plant.npz", A=A, B=B, other=W)
    scipy.io.savemat(tmp_path / "plant.mat", {"a": A, "B": B})

    def loader(old="", new="", text=FILE, encoding="utf-8", **overrides):
        assert old in text
        (tmp_path / "s.toml").write_bytes(text.replace(old, new).encode(encoding))
        return load_scenario(tmp_path / "s.toml", **overrides)

    return loader


def same(first, second):
    assert_allclose(play(first, DOSC()).network_costs, play(second, DOSC()).network_costs)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("\n", "\r\n"),
        (INLINE_A, 'A = "a.csv"'),
        (INLINE_A, 'A = "a.npy"'),
        (INLINE_A, 'A = "plant.mat"'),
        (INLINE_A, 'A = { file = "plant.npz", variable = "A" }'),
        (INLINE_B, 'B = "b.csv"'),
        (f"{INLINE_A}\n{INLINE_B}", 'file = "plant.mat"'),
        ('file = "wind.csv"', 'file = "plant.npz"\nvariable = "other"'),
        ('"wind.csv"', "' .\\Wind.CSV'"),
        ("n_agents", '"N Agents "'),
        ('[cost]\nkind = "quadratic"\nQ', '[Cost]\nKind = " Quadratic"\nq'),
        ('topology = "ring"', f"P = {Network.ring(4).P.tolist()}"),
    ],
)
def test_other_spellings_give_the_same_scenario(load, old, new):
    same(load(old, new), small(disturbance=disturbances.Replay(W)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(load, encoding):
    assert load(text='name = "Böe"\n' + FILE, encoding=encoding).name == "Böe"


def test_a_version_1_file_with_every_kind_of_part():
    system = LinearSystem.from_continuous([[0, 1], [-1, -0.5]], B, 0.1)
    pushes = disturbances.Sum(
        [
            disturbances.Mapped(disturbances.Noise(0.1), B),
            disturbances.Sinusoids(0.1, [7, 9]),
            disturbances.RandomWalk(0.1, 0.2),
            disturbances.RegimeSwitch(0.1, 5, 3),
            disturbances.WorstFrequency(0.1),
            disturbances.Adversary(0.1),
        ]
    )
    cost = (
        costs.Quadratic(np.eye(2), [[[1]], [[2]], [[3]]], [1, 0])
        + 2 * costs.Huber(delta=0.5)
        + costs.L1(on="action", weight=0.3)
        + costs.ComfortBand([-1, -np.inf], 0.5, squared=False)
    )
    network = Network.erdos_renyi(3, 0.7, seed=2)
    expected = small(
        system=system,
        network=network,
        disturbance=pushes,
        cost=cost,
        max_action=2,
        link_failure=0.1,
    )
    same(DATA / "v1" / "scenario.toml", expected)


def test_overrides_come_before_the_checks(load):
    assert load("horizon = 30", "horizon = 99", horizon=10, n_agents=6).size == (10, 6, 2, 1)
    assert (
        load_scenario(ROOT / "examples/files/drone.toml", topology="star").network.topology
        == "star"
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "line 2: Unknown key 'horizn'. Did you mean 'horizon'"),
        ("R =", "S =", "line 13: Unknown key 'S'"),
        ("R = [[0.5]]", "", "line 10: the key 'R' is missing"),
        ("R = [[0.5]]", "R = [[0.5]]\nr = [[1]]", "line 14: 'r' is given twice"),
        ("[[0.5]]", "[[-0.5]]", "line 13: R is indefinite"),
        ("[[0.5]]", "[[true]]", "line 13: R must hold numbers"),
        ("0.9,", "nan,", "line 5: A.0, 0. is NaN"),
        ('"quadratic"', '"cubic"', "line 11: Unknown kind"),
        ("wind.csv", "gone.csv", "line 9: There is no file"),
        ("horizon = 30", "horizon = 31", "line 7: The replay has 30 rounds"),
        ("horizon = 30", "horizon = 1000000000000", "line 2: horizon.*past the limit"),
        ("n_agents = 4", "n_agents = 1000000000", "line 1: n_agents.*past the limit"),
        ("n_agents = 4", "format_version = 7", "line 1: .*upgrade"),
        ("[system]", "[system", "not valid TOML.*line 4"),
        ('"wind.csv"', '"wind.csv"\ncolumns = ["x"]', "wind.csv, line 1: there is no header"),
    ],
)
def test_errors_have_the_file_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=f"s.toml.*{message}"):
        load(old, new)


def test_nothing_is_unpickled(load, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    np.save(tmp_path / "objects.npy", np.array([Marker()]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Marker()))
    for name in ("objects.npy", "pickle.npy"):
        with pytest.raises(InputError, match=name):
            load(INLINE_A, f'A = "{name}"')
    assert not (tmp_path / "unpickled").exists()


def test_a_huge_shape_is_refused_from_its_header(load, tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive, archive.open("A.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="past the limit"):
        load(INLINE_A, 'A = "huge.npz"')
