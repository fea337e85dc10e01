"""D-OSC in a PettingZoo loop of your own."""

import dosc_env
from agents import DOSC

env = dosc_env.parallel_env("synthetic", horizon=1000)
controller = DOSC()
controller.reset(env.facts, seed=0)
observations, infos = env.reset(seed=0)
totals = dict.fromkeys(env.agents, 0.0)
while env.agents:
    observations, rewards, terminated, truncated, infos = env.step(controller(observations))
    controller.learn(env.feedback())
    for agent, info in infos.items():
        totals[agent] += info["network_cost"]
print(f"worst agent's network cost: {max(totals.values()):.1f}")
