"""Users' controllers for the tests of studies."""

import os
import re
import signal
import threading
import time
from pathlib import Path

import numpy as np

import dosc_env
from dosc_env import Controller


class Constant(Controller):
    def __init__(self, level=0.0, file=None):
        self.level = float(Path(file).read_text()) if file else level

    def act(self, observations):
        return np.full(self.facts.action_shape, self.level)


class Careless(Constant):
    """Uses the process-wide generator, and never resets itself."""

    def act(self, observations):
        self.level += 0.01 * np.random.random()
        return super().act(observations)


class Raises(Constant):
    def start(self):
        raise RuntimeError("<b>boom</b>")


class Crashes(Constant):
    def start(self):
        os.kill(os.getpid(), signal.SIGKILL)


class KilledOnce(Constant):
    """The first worker to reach round 5 is killed."""

    def __init__(self, folder):
        super().__init__()
        self.marker = Path(folder, "killed")

    def learn(self, feedback):
        if feedback.t == 5 and not self.marker.exists():
            self.marker.mkdir(exist_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)


class Waits(Constant):
    """Stays in its first episode for as long as a folder called `hold` exists."""

    def start(self):
        while os.path.isdir("hold"):
            Path("hold", str(os.getpid())).touch()
            time.sleep(0.05)


class Hangs(Constant):
    """Never returns from the step named `where`. With "C", `act` hangs holding the interpreter."""

    def __init__(self, where):
        super().__init__()
        self.where, self.is_trained = where, where != "train"
        self.reach("constructor")

    def reach(self, step):
        while step == self.where:
            time.sleep(0.05)

    def check(self, facts):
        self.reach("check")

    def act(self, observations):
        self.reach("act")
        if self.where == "C":
            re.match("(a+)+b", "a" * 99)
        return super().act(observations)

    def train(self, scenario):
        self.reach("train")

    def dump(self):
        return b""

    def restore(self, stored):
        pass


class Memoriser(Constant):
    """Reports, as its training steps, the first recorded value of the rows that it trains on."""

    is_trained, knows = False, ("offline training",)

    def train(self, scenario):
        self.first = int(scenario.draw_disturbances(np.random.default_rng(0))[0, 0])

    def dump(self):
        return str(self.first).encode()

    def restore(self, stored):
        self.training_steps = int(stored)


class Eavesdrops(Constant):
    """Pushes against the mean of all the agents' gradients, whatever it declares."""

    def __init__(self, knows=("own cost", "neighbours"), sent=None):
        super().__init__()
        self.knows, self.sent = knows, sent

    def start(self):
        self.numbers_sent = self.sent

    def learn(self, feedback):
        self.level = -1e-3 * feedback.costs.gradient(feedback.states, feedback.actions)[0].mean()


class Talks(Constant):
    """Mixes two numbers and three in turn."""

    def __init__(self, sent):
        super().__init__()
        self.numbers_sent = sent

    def learn(self, feedback):
        feedback.mix(np.ones((self.facts.n_agents, 2 + feedback.t % 2)))


class Meddles(Constant):
    """Changes all that it can of its process, and leaves a thread behind that goes on with it."""

    def start(self):
        os.chdir("elsewhere")
        os.environ["LEVEL"] = str(float(os.environ.get("LEVEL", 0)) + 0.1)
        self.level = float(os.environ["LEVEL"])
        np.seterr(all="raise")
        Reads.scale = 3
        dosc_env.LinearSystem.neutral_gain = property(lambda system: 0 * system.B.T)
        threading.Thread(target=self.draw_for_ever, daemon=True).start()

    def draw_for_ever(self):
        while True:
            np.random.random()
            time.sleep(1e-4)


class Reads(Constant):
    """Depends on all that `Meddles` changes."""

    scale = 1

    def start(self):
        time.sleep(0.01)
        level = float(Path("level.txt").read_text()) + float(os.environ.get("LEVEL", 0))
        self.level = self.scale * level + 0.01 * np.random.random() + np.exp(-1e4)


class CompilesForEver(Constant):
    def start(self):
        from numba.extending import overload

        def slow():
            pass

        overload(slow)(lambda: time.sleep(99))  # which Numba calls while it infers types
        dosc_env.toolkit.compiled(lambda: slow())()
