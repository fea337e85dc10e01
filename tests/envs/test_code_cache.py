"""Compiled code is never stale, and its cache is never needed."""

import os
import shutil
import time

import numpy as np
import pytest
from helpers import ROOT, python

from dosc_env import code_cache, our_code

LOOP = """
import numpy as np
from dosc_env.compiling import compiled
{top}
@compiled
def f(x):
    return x * {factor}
"""
# Each makes the factor # reach the function in another way.
WAYS = {
    "array": ("GAIN = np.array([#])", "GAIN[0]"),
    "tuple": ("GAIN = (#, 0.0)", "GAIN[0]"),
    "NumPy scalar": ("GAIN = np.float32(#)", "GAIN"),
    "default": ("@compiled\ndef g(gain=#):\n    return gain", "g()"),
    "closure": ("def make(gain):\n    return compiled(lambda: gain)\ng = make(#)", "g()"),
    "module attribute": ("import types\nm = types.ModuleType('m')\nm.GAIN = #", "m.GAIN"),
}


def loaded(file, text=None):
    """A module's namespace, as a new process would have it."""
    if text is not None:
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)
    for cached in (code_cache._sources, code_cache._stamp):
        cached.cache_clear()
    code_cache._globals_read.clear()
    our_code._IMPORTED_AT = time.time()
    space = {"__name__": __name__}
    exec(compile(file.read_text(), str(file), "exec"), space)
    return space


def call(file):
    """f(1), and whether its code came from the disk."""
    f = loaded(file)["f"]
    return f(1.0), bool(f.stats.cache_hits)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A small stand-in for our packages, whose `agents` takes a constant from `dosc_env`."""
    monkeypatch.setattr(our_code, "HOME", tmp_path)
    monkeypatch.setattr(our_code, "_IMPORTED_AT", 0)
    monkeypatch.setattr(code_cache, "_globals_read", [])
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "dosc_env").mkdir()
    (gains := tmp_path / "dosc_env/gains.py").write_text("GAIN = np.array([2.0])")
    top = f"exec(open({str(gains)!r}).read())"
    loaded(tmp_path / "agents/loop.py", LOOP.format(top=top, factor="GAIN[0]"))
    yield tmp_path / "agents/loop.py", gains
    for cached in (code_cache._sources, code_cache._stamp):
        cached.cache_clear()


@pytest.mark.parametrize("way", WAYS)
def test_a_users_function_follows_what_it_reads_and_leaves_no_file(way, install, tmp_path):
    top, factor = WAYS[way]
    for gain in (2.0, 3.0):
        text = LOOP.format(top=top.replace("#", str(gain)), factor=factor)
        assert loaded(tmp_path / "mine.py", text)["f"](1.0) == gain
    assert not list(tmp_path.rglob("*.nb?"))


def test_ours_is_kept_until_any_source_or_a_library_changes(install, monkeypatch, tmp_path):
    loop, gains = install
    assert [call(loop), call(loop)] == [(2, False), (2, True)]
    gains.write_text("GAIN = np.array([3.0])")
    assert [call(loop), call(loop)] == [(3, False), (3, True)]
    monkeypatch.setattr(np, "__version__", np.__version__ + ".1")
    assert call(loop) == (3, False)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


@pytest.mark.parametrize("damage", ["empty", "cut", "one bit", "a folder"])
def test_a_damaged_file_is_compiled_again(install, damage, tmp_path):
    call(loop := install[0])
    (file,) = tmp_path.rglob("*.nbc")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes({"empty": b"", "cut": content[:200]}.get(damage, content))
    if damage == "a folder":  # which can be neither read nor written over
        file.unlink()
        file.mkdir()
    assert [call(loop), call(loop)] == [(2, False), (2, damage != "a folder")]


def test_a_patched_constant_is_neither_ignored_nor_stored(install):
    call(loop := install[0])
    space = loaded(loop)
    space["GAIN"] = np.array([5.0])
    assert space["f"](1.0) == 5 and call(loop) == (2, True)


def test_code_from_before_an_upgrade_is_not_stored_as_the_new(install):
    loop, gains = install
    old = loaded(loop)["f"]
    gains.write_text("GAIN = np.array([3.0])")
    os.utime(gains, (now := time.time(), now))  # a file system's clock may lag
    assert old(1.0) == 2 and call(loop) == (3, False)


@pytest.mark.parametrize("user_cache", [True, False])
def test_a_read_only_install_caches_elsewhere_or_not_at_all(user_cache, install, monkeypatch):
    loop = install[0]
    shutil.rmtree(blocked := loop.with_name("__pycache__"))
    blocked.touch()  # a file in its place stops even the superuser
    monkeypatch.setenv("XDG_CACHE_HOME", str(loop.parents[1] / "cache" if user_cache else blocked))
    assert [call(loop), call(loop)] == [(2, False), (2, user_cache)]


def test_the_real_packages_are_cached():
    code = """
import dosc_env, agents
from dosc_env.envs.kernels.motion import advance
from dosc_env.code_cache import _is_patched
dosc_env.rollout(dosc_env.parallel_env("synthetic", horizon=2), agents.LQR(), 0)
print(len(advance.stats.cache_misses), _is_patched())
"""
    cold = python("-c", code, cwd=ROOT).split() != ["0", "False"]
    assert not cold or python("-c", code, cwd=ROOT).split() == ["0", "False"]
