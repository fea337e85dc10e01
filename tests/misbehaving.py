"""Users' controllers for the tests of studies."""

import os
import signal
import time
from pathlib import Path

import numpy as np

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
