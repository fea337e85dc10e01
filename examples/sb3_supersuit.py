"""Stable-Baselines3 PPO through SuperSuit, the usual PettingZoo route. Extra: supersuit.

SuperSuit's wrapper cannot be seeded by SB3 and does not mark truncation, so runs differ and the
last step of an episode is not bootstrapped. sb3_vec_env.py has neither trouble.
"""

import supersuit
from scoring import score, training_steps
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dosc_env

task = dosc_env.parallel_env("synthetic", horizon=400, training=True)
agents = supersuit.pettingzoo_env_to_vec_env_v1(task)
copies = supersuit.concat_vec_envs_v1(agents, 16, base_class="stable_baselines3")
env = VecNormalize(copies, gamma=0.9)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=64,
    batch_size=1024,
    learning_rate=1e-3,
    gamma=0.9,
    policy_kwargs={"log_std_init": -1.5},
)
model.learn(training_steps(300_000))
score("ppo", dosc_env.as_controller(model))
