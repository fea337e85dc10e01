"""Stable-Baselines3 PPO with shared weights, on the natively batched VecEnv. Extra: rl."""

from scoring import score, training_steps
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import dosc_env
from agents.rl.vec_env import DoscVecEnv

env = VecNormalize(DoscVecEnv("synthetic", copies=32, horizon=400, training=True), gamma=0.9)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=32,
    batch_size=1024,
    learning_rate=1e-3,
    gamma=0.9,
    policy_kwargs={"log_std_init": -1.5},
    seed=0,
)
model.learn(training_steps(300_000))
score("ppo", dosc_env.as_controller(model))
