"""Trains with Stable-Baselines3 and turns the result into a plain `Network`."""

import copy
from typing import Any

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from agents.rl.checkpoints import Checkpoints
from agents.rl.policy import Network
from agents.rl.run import WORST_REWARD, Frame
from agents.rl.vec_env import DoscVecEnv
from dosc_env import Scenario


class _Shaped(VecEnvWrapper):
    """Clips the rewards, and takes from each the mean of its team, if that has `team` > 1."""

    def __init__(self, venv: DoscVecEnv, team: int) -> None:
        super().__init__(venv)
        self._team = team

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        seen, rewards, dones, infos = self.venv.step_wait()
        rewards = np.maximum(rewards, WORST_REWARD)
        if self._team > 1:
            rewards = rewards - rewards.reshape(-1, self._team).mean(axis=1).repeat(self._team)
        return seen, rewards, dones, infos


def build_model(frame: Frame, scenario: Scenario) -> Any:
    """The SB3 learner, on an environment with the frame's aids."""
    run = frame.run
    settings = copy.deepcopy(run.settings)
    raw = DoscVecEnv(
        run.episodes(scenario), settings.pop("copies"), run.centralized, **frame.keywords
    )
    for name in ("steps", "episode_length", "action_share", "residual", "team_baseline"):
        del settings[name]
    n = frame.facts.n_agents
    env = _Shaped(raw, n if run.uses_team_baseline(frame.facts) else 1) if frame.aids else raw
    rate = settings.pop("learning_rate")
    policy = {name: settings.pop(name) for name in ("net_arch", "log_std_init") if name in settings}
    if run.algorithm == "ppo":
        settings["batch_size"] = max(
            2, settings["n_steps"] * env.num_envs // settings.pop("batches")
        )
    model = getattr(sb3, run.algorithm.upper())(
        "MlpPolicy",
        env,
        learning_rate=lambda remaining: rate * max(remaining, 0.0),
        policy_kwargs=policy,
        seed=run.seed,
        device="cpu",
        **settings,
    )
    if run.algorithm == "sac":  # start from the frame's own action, as PPO does
        for parameter in model.actor.mu.parameters():
            parameter.data *= 0.01
    model.set_logger(Logger(None, []))  # the default one leaves a temporary folder behind
    return model


def export(model: Any, frame: Frame) -> Network:
    """The model's deterministic policy."""
    on_policy = frame.run.algorithm == "ppo"
    if on_policy:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        modules = [*model.actor.latent_pi, model.actor.mu]
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    arrays = {
        f"{name}_{i}": getattr(layer, name).detach().numpy().copy()
        for i, layer in enumerate(layers)
        for name in ("weight", "bias")
    }
    activation = "tanh" if on_policy else "relu"
    return frame.network(
        arrays, activation=activation, squash=not on_policy, stable_baselines3=sb3.__version__
    )


class _Watch(BaseCallback):
    def __init__(self, frame: Frame, checkpoints: Checkpoints) -> None:
        super().__init__()
        self._frame = frame
        self._checkpoints = checkpoints

    def _on_step(self) -> bool:
        self._checkpoints.reached(self.num_timesteps, lambda: export(self.model, self._frame))
        return True


def train(frame: Frame, scenario: Scenario, checkpoints: Checkpoints) -> Network:
    """The best checkpoint."""
    model = build_model(frame, scenario)
    model.learn(frame.run.settings["steps"], callback=_Watch(frame, checkpoints))
    return checkpoints.best(model.num_timesteps, export(model, frame))
