import importlib
import sys

import misbehaving
import pytest
from helpers import DATA, small

import dosc_env
from dosc_env import Entrant
from dosc_env.study.ray_backend import start_private_cluster

pytestmark = pytest.mark.frameworks


def numbers(results):
    return [
        (r.controller, r.seed, r.status, repr(r.cost), r.best_linear_cost) for r in results.runs
    ]


def test_ray_gives_the_local_results_though_a_worker_is_killed(tmp_path):
    controllers = [
        "dosc",
        Entrant("ppo", {"steps": 500}),
        DATA / "v1/policy.npz",
        misbehaving.Raises,
    ]
    controllers.append(Entrant(misbehaving.KilledOnce, {"folder": str(tmp_path)}))
    remote = dosc_env.compare("synthetic", controllers, 2, backend="ray", jobs=2, horizon=30)
    assert (tmp_path / "killed").exists()
    assert [run.status for run in remote.runs] == ["ok"] * 6 + ["failed"] * 2 + ["ok"] * 2
    assert numbers(remote) == numbers(dosc_env.compare("synthetic", controllers, 2, horizon=30))


def test_a_running_cluster_needs_none_of_the_users_files(tmp_path, monkeypatch):
    start_private_cluster(cpus=1)
    try:
        (tmp_path / "only_here.py").write_text(
            "import agents\nSCALE = 2\nclass C(agents.LQR):\n"
            "    def act(self, o):\n        return super().act(o) / SCALE\n"
        )
        monkeypatch.syspath_prepend(tmp_path)
        controller = importlib.import_module("only_here").C
        (tmp_path / "only_here.py").rename(tmp_path / "kept.txt")
        monkeypatch.setattr(sys.modules["only_here"], "__file__", str(tmp_path / "kept.txt"))
        results = dosc_env.compare(small(), [controller, misbehaving.Crashes], 1, backend="ray")
    finally:
        sys.modules["ray"].shutdown()
    expected = dosc_env.rollout(dosc_env.parallel_env(small()), controller(), 0).cost
    assert results.runs[0].cost == expected and "died" in results.runs[1].note
