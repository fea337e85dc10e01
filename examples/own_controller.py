"""A controller of your own: dosc compare sensors --controllers own_controller.py:Cancel lqr"""

import numpy as np

import dosc_env


class Cancel(dosc_env.Controller):
    """LQR, plus an action that cancels a running average of the disturbance."""

    knows = ("model",)
    numbers_sent = 0

    def __init__(self, rate=0.1):
        self.rate = rate

    def start(self):
        self.average = np.zeros(self.facts.system.state_size)
        self.inverse = np.linalg.pinv(self.facts.system.B)

    def act(self, observations):
        system = self.facts.system
        states = observations[:, : system.state_size]
        return states @ system.neutral_gain.T - self.inverse @ self.average

    def learn(self, feedback):
        self.average += self.rate * (feedback.disturbance - self.average)


if __name__ == "__main__":
    print(dosc_env.compare("sensors", [Cancel, "lqr", "dosc"], seeds=2, horizon=500))
