"""The PettingZoo face on which agents take turns."""

from collections.abc import Mapping
from typing import Unpack

from gymnasium.spaces import Space
from pettingzoo import AECEnv

from dosc_env.envs.information import Feedback
from dosc_env.envs.options import Settings
from dosc_env.envs.parallel import Action, DoscParallelEnv
from dosc_env.model.arrays import Array
from dosc_env.scenarios import ScenarioLike


# This must not be a `parallel_to_aec_wrapper`: `aec_to_parallel` takes a wrapper around one of
# those for its own order check, and throws the wrapper away.
class DoscAECEnv(AECEnv[str, Array, Action]):
    """`DoscParallelEnv` with agents taking turns; the round is played after the last has acted.

    Args:
        scenario: A built-in's name, a TOML path or a `Scenario`.
        **settings: Any of `toolkit.Settings`.
    """

    def __init__(self, scenario: ScenarioLike = "synthetic", **settings: Unpack[Settings]) -> None:
        self.env = env = DoscParallelEnv(scenario, **settings)
        self.metadata, self.render_mode = dict(env.metadata), env.render_mode
        self.possible_agents, self.agents = env.possible_agents, list(env.possible_agents)
        self.observation_spaces, self.action_spaces = env.observation_spaces, env.action_spaces
        self.scenario, self.facts, self.state_space = env.scenario, env.facts, env.state_space
        self.edge_index = env.edge_index
        self._actions: dict[str, Action] = {}

    @property
    def unwrapped(self) -> DoscParallelEnv:  # type: ignore[override]
        return self.env

    @property
    def neighbours(self) -> Array:
        """As on the other faces."""
        return self.env.neighbours

    @property
    def links_up(self) -> Array:
        """As on the other faces."""
        return self.env.links_up

    def observation_space(self, agent: str) -> Space[Array]:
        return self.env.observation_space(agent)

    def action_space(self, agent: str) -> Space[Action]:
        return self.env.action_space(agent)

    def reset(self, seed: int | None = None, options: Mapping[str, object] | None = None) -> None:
        """Start the episode of `seed`."""
        self._observations, self.infos = self.env.reset(seed, options)
        self.agents = list(self.possible_agents)
        self.agent_selection, self._actions = self.agents[0], {}
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self._skip_agent_selection = None  # type: ignore[assignment]

    def step(self, action: Action) -> None:
        """Take the selected agent's action, refusing a bad one on that agent's own turn."""
        if self.agents and not self.env.agents and action is None:
            return self._was_dead_step(action)
        self.env.require_running()
        agent = self.agent_selection
        self._actions[agent] = self.env.checked_action(agent, action)
        if len(self._actions) == len(self.agents):
            self._play_round()
        elif len(self._actions) == 1:
            self._clear_rewards()
        self.agent_selection = self.agents[len(self._actions)]

    def _play_round(self) -> None:
        outcome = self.env.step(self._actions)
        self._observations, self.rewards, self.terminations, self.truncations, self.infos = outcome
        self._cumulative_rewards, self._actions = dict(self.rewards), {}

    def observe(self, agent: str) -> Array:
        self.env.simulator.require_started()
        return self._observations[agent]

    def state(self) -> Array:
        """As `DoscParallelEnv.state`."""
        return self.env.state()

    def feedback(self) -> Feedback:
        """What the last whole round revealed."""
        return self.env.feedback()

    def render(self) -> Array | None:
        frame: Array | None = self.env.render()
        return frame

    def close(self) -> None:
        self.env.close()
