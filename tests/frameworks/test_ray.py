import importlib
import shutil
import sys

import misbehaving
import pytest
from helpers import DATA, GAIN_FILES, cost_of_share, gain_folder, python, small

import dosc_env
from dosc_env import Entrant
from dosc_env.study.backends.ray import RayBackend, start_private_cluster
from dosc_env.study.plan import Plan

pytestmark = pytest.mark.frameworks


def numbers(results):
    return [
        (r.controller, r.seed, r.status, repr(r.cost), r.best_linear_cost) for r in results.runs
    ]


@pytest.mark.parametrize("earlier", ["", "import ray"])
def test_a_private_cluster_is_set_up_for_loopback_whenever_ray_was_imported(earlier):
    """Nothing is started: `init` is replaced as soon as the home folder has been moved."""
    code = f"""
import contextlib, os, pathlib
{earlier}
from dosc_env.study.backends import ray as ray_backend

def init(**options):
    from ray._private import ray_constants
    print(ray_constants.ENABLE_RAY_CLUSTER, options["_node_ip_address"], end=" ")
    print(os.environ["RAY_USAGE_STATS_ENABLED"], *os.listdir(pathlib.Path.home()))
    os.environ["SET_BY_RAY"] = "1"

@contextlib.contextmanager
def environment(real=ray_backend.environment, **variables):
    before = dict(os.environ)
    with real(**variables):
        import ray
        ray.init = init
        yield
    assert os.environ == before

ray_backend.environment = environment
ray_backend.start_private_cluster(1)
"""
    assert python("-c", code).split() == ["False", "127.0.0.1", "0", "ray_bootstrap_config.yaml"]


def test_trials_and_batches_run_on_ray(tmp_path):
    source = """import dosc_env
class Mine(dosc_env.Controller):
    search_space = {"gain": dosc_env.Range(0, 1)}
    def __init__(self, gain=0.0):
        self.gain = gain
    def act(self, observations):
        return -self.gain * observations[:, 1:2]
"""
    (tmp_path / "mine.py").write_text(source)
    entrants = [f"{tmp_path / 'mine.py'}:Mine", "dosc-plain"]
    remote, local = (
        dosc_env.compare(small(), entrants, 1, backend=backend, jobs=2, tune=11)
        for backend in ("ray", "joblib")
    )
    assert numbers(remote) == numbers(local) and remote.ok
    assert [run.tuning for run in remote.runs] == [run.tuning for run in local.runs]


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


def test_each_file_is_itself_on_workers_that_lack_it(tmp_path):
    layouts = [name for name in GAIN_FILES if name not in ("own path", "computed name")] * 2
    shares = [0.05 * (i + 1) for i in range(len(layouts) + 2)]
    folders = [tmp_path / "files" / str(i) for i in range(len(shares))]
    names = list(map(gain_folder, folders, [*layouts, "plain", "plain"], shares))
    (folders[-2] / "mine.py").rename(folders[-2] / "random.py")
    names[-2] = names[-2].replace("mine.py", "random.py")
    reads_data = folders[-1] / "mine.py"
    reads_data.write_text("open(__file__).close()\n" + reads_data.read_text())
    plan = Plan(dosc_env.Study(small(), names, 1), True)
    shutil.rmtree(tmp_path / "files")
    jobs = [plan.jobs[place["run"]] for place in plan.manifest["runs"]]
    start_private_cluster(cpus=1)
    try:
        found = {job.key: record for job, record in RayBackend(1, None, None).finish(jobs)}
    finally:
        sys.modules["ray"].shutdown()
    assert [found[job.key].get("cost") for job in jobs] == list(map(cost_of_share, shares))


def test_a_hang_on_ray_fails_its_own_runs(tmp_path):
    places = ["check", "C", "train"]
    controllers = [Entrant(misbehaving.Hangs, {"where": where}, where) for where in places]
    controllers.append(gain_folder(tmp_path, "lazy", 0.5))
    start_private_cluster(cpus=1)
    try:
        *stopped, last = dosc_env.compare(small(), controllers, 1, backend="ray", timeout=1).runs
    finally:
        sys.modules["ray"].shutdown()
    assert all("Timed out" in run.note for run in stopped) and last.cost == cost_of_share(0.5)


def test_a_meddler_on_ray_moves_no_other_score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "level.txt").write_text("0.1")
    others = [misbehaving.Reads, "lqr"]
    beside = dosc_env.compare(small(), [misbehaving.Meddles, *others], 2, backend="ray", jobs=1)
    assert beside.ok and numbers(beside)[2:] == numbers(dosc_env.compare(small(), others, 2))
