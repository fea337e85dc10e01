"""Drives a whole team with a `Program` that could as well run one agent on a device."""

from abc import abstractmethod

from agents.distributed.player import Program
from agents.distributed.setup import Setup
from agents.distributed.transport import Transport, transport_for
from agents.settings import Settings
from dosc_env import Controller, Feedback, Preview
from dosc_env.errors import OutOfOrderError
from dosc_env.toolkit import Array, CentreView


class Team(Controller):
    """Distributed, each row has its own cost and gossips once a round. Centralized, one has all."""

    centralized = False
    _settings = Settings()
    _program: Program | None = None

    @abstractmethod
    def estimator(self, setup: Setup) -> Program:
        """A fresh player, behind the estimator of the track.

        Args:
            setup: The facts, and the number of rows.
        """

    @property
    def compensates(self) -> bool:
        """Whether its gossip makes up for the channel's faults. If not, it takes `mix` as it is."""
        return self.guarded

    def parts(self, setup: Setup) -> tuple[Program, Transport]:
        """A fresh program, and what carries its messages.

        Args:
            setup: The facts, and the number of rows.
        """
        program = self.estimator(setup := setup._replace(settings=self._settings))
        return program, transport_for(program, setup, self.compensates)

    @property
    def _running(self) -> Program:
        if self._program is None:
            raise OutOfOrderError("Call controller.reset(env.facts) before the first action.")
        return self._program

    def start(self) -> None:
        rows = 1 if self.centralized else self.facts.n_agents
        self._view = CentreView(self.facts) if self.centralized else None
        facts = self._view.facts if self._view else self.facts
        self._program, self._transport = self.parts(Setup(facts, rows, self.rng, self.centralized))
        talks = self.centralized or len(self.facts.network.links) > 0
        self.numbers_sent = self._transport.size if talks else 0
        self._awaiting_feedback = False

    def foresee(self, preview: Preview) -> None:
        self._running.foresee(self._view.preview(preview) if self._view else preview)

    def act(self, observations: Array) -> Array:
        program = self._running
        if self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn(env.feedback()) after every env.step.")
        self._awaiting_feedback = True
        if self._view:
            return self._view.actions(program.act(self._view.states(observations)))
        return self.facts.silent(program.act(observations[:, : self.facts.output_size]))

    def learn(self, feedback: Feedback) -> None:
        program = self._running
        if not self._awaiting_feedback:
            raise OutOfOrderError("Call controller.learn once a round, after act and env.step.")
        self._awaiting_feedback = False
        if self._view:
            program.receive(program.send(self._view.feedback(feedback)))
        elif (messages := program.send(feedback)).size:
            self._transport.gossip(messages, feedback)
        else:
            program.receive(messages)
