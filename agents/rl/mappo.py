"""Trains our variant of MAPPO (Yu et al., NeurIPS 2022).

It has the standard one's shared, decentralized actors and centralized critic. Unlike that, its
networks have quadratic features, and its messages learn by backpropagation through the gossip.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.rl.checkpoints import Checkpoints
from agents.rl.mappo_model import Actor, Critic
from agents.rl.policy import OBSERVATION_CLIP, Network
from agents.rl.run import Frame
from dosc_env import Scenario
from dosc_env.toolkit import Batch, Layout, training_seed

_RATIO_CLIP = 0.2
_GRADIENT_CLIP = 0.5
_REWARD_CLIP = 10.0  # in typical returns, so that the penalty for diverging swamps no batch
_TINY = 1e-30  # keeps 0/0 away without setting a unit


class _Rounds(NamedTuple):
    """What was played, with the axes (rounds, copies, n, ...). `goes_on` has no agents."""

    observations: Tensor
    units: Tensor
    log_densities: Tensor
    sent: Tensor
    goes_on: Tensor
    advantages: Tensor
    targets: Tensor


def _log_density(units: Tensor, mean: Tensor, log_std: Tensor) -> Tensor:
    return -(((units - mean) / log_std.exp()).square() / 2 + log_std).sum(dim=-1)


def advantages(
    rewards: Tensor, values: Tensor, goes_on: Tensor, gamma: float, lam: float
) -> Tensor:
    """Generalised advantage estimates, (rounds, copies, n). `values` has one round more."""
    found = torch.empty_like(rewards)
    later = torch.zeros_like(rewards[0])
    for t in reversed(range(len(rewards))):
        ahead = gamma * goes_on[t, :, None] * (values[t + 1] + lam * later)
        found[t] = later = rewards[t] + ahead - values[t]
    return found


class _Learner:
    def __init__(self, frame: Frame, scenario: Scenario) -> None:
        run, facts = frame.run, frame.facts
        self._frame = frame
        self._settings = run.settings
        size = facts.observation_size
        self._batch = Batch(run.episodes(scenario), run.settings["copies"], **frame.keywords)
        self._batch.reset(training_seed(run.seed))
        self._actor = Actor(Layout.of(facts), facts.action_size, run.settings)
        self._critic = Critic(size, run.settings)
        self._P = np.array(facts.network.P)
        self._lag = sum(facts.channel.delays) // 2
        self._optimiser = torch.optim.Adam(
            [*self._actor.parameters(), *self._critic.parameters()], eps=1e-6, fused=True
        )
        self._actor.recentre(self.collect().observations, 1.0)
        self._batch.reset(training_seed(run.seed))

    def _observe(self) -> Tensor:
        return self._actor.inputs(torch.from_numpy(self._batch.observe()))

    def _play(self) -> tuple[Tensor, ...]:
        """One round. `cut` is the value of where a truncated episode stopped."""
        batch, actor, k = self._batch, self._actor, self._frame.facts.action_size
        mean = actor(seen := self._observe())
        units = mean + actor.log_std.exp() * torch.randn_like(mean)
        actions = actor.actions(units, seen)
        sent = OBSERVATION_CLIP * actions[..., k:]
        rewards = torch.from_numpy(batch.step(actions.numpy()))
        goes_on = torch.from_numpy(~batch.finished).float()
        cut = torch.zeros(rewards.shape)
        if not goes_on.all():
            last = self._critic(self._observe())
            cut = last * torch.from_numpy(batch.truncated)[:, None]
            batch.restart()
        return seen, units, _log_density(units, mean, actor.log_std), sent, goes_on, rewards, cut

    @torch.no_grad()
    def collect(self) -> _Rounds:
        settings = self._settings
        rounds = [self._play() for _ in range(settings["n_steps"])]
        seen, units, densities, sent, goes_on, rewards, cut = map(
            torch.stack, zip(*rounds, strict=True)
        )
        gamma = settings["gamma"]
        scaled = (1 - gamma) * rewards
        rewards = scaled.clamp(-_REWARD_CLIP, _REWARD_CLIP).float() + gamma * cut
        values = self._critic(torch.cat((seen, self._observe()[None])))
        gains = advantages(rewards, values, goes_on, gamma, settings["gae_lambda"])
        targets = gains + values[:-1]
        if self._frame.run.uses_team_baseline(self._frame.facts):
            gains = gains - gains.mean(dim=-1, keepdim=True)
        gains = (gains - gains.mean()) / (gains.std(correction=0) + _TINY)
        return _Rounds(seen, units, densities, sent, goes_on, gains, targets)

    def improve(self, rounds: _Rounds, remaining: float) -> None:
        """PPO's epochs, on minibatches of whole copies, as messages link the rounds and agents."""
        settings = self._settings
        actor = self._actor
        P = torch.from_numpy(self._P).float()
        self._optimiser.param_groups[0]["lr"] = settings["learning_rate"] * remaining
        for _ in range(settings["n_epochs"]):
            for copies in torch.randperm(settings["copies"]).chunk(settings["batches"]):
                part = _Rounds(*(table[:, copies] for table in rounds))
                mean = actor(
                    actor.replayed(part.observations, part.sent, part.goes_on, P, self._lag)
                )
                change = _log_density(part.units, mean, actor.log_std) - part.log_densities
                ratio = change.clamp(max=10).exp()
                bounded = ratio.clamp(1 - _RATIO_CLIP, 1 + _RATIO_CLIP)
                gain = torch.minimum(ratio * part.advantages, bounded * part.advantages).mean()
                error = (self._critic(part.observations) - part.targets).square().mean()
                self._optimiser.zero_grad()
                torch.autograd.backward(error - gain)
                for model in (actor, self._critic):
                    torch.nn.utils.clip_grad_norm_(model.parameters(), _GRADIENT_CLIP)
                self._optimiser.step()
        actor.recentre(rounds.observations[::4])

    def export(self) -> Network:
        return self._actor.network(self._frame)


def train(frame: Frame, scenario: Scenario, checkpoints: Checkpoints) -> Network:
    """The best checkpoint."""
    settings = frame.run.settings
    done = 0
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(frame.run.seed)
        learner = _Learner(frame, scenario)
        while (remaining := 1 - done / settings["steps"]) > 0:
            rounds = learner.collect()
            done += rounds.advantages.numel()
            checkpoints.reached(done, learner.export)
            learner.improve(rounds, remaining)
    return checkpoints.best(done, learner.export())
