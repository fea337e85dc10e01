"""A plant, a graph, disturbances and costs of your own: carts that hold station in gusts."""

import networkx as nx
import numpy as np

import dosc_env
from agents import DOSC, LQR, NewtonDOSC
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances, hindsight

system = LinearSystem.from_continuous(A=[[0, 1], [0, -0.2]], B=[[0], [1]], step=0.5)
gusts = disturbances.Sinusoids(0.3, periods=[40]) + disturbances.Noise(0.2)
stations = np.column_stack((np.linspace(0, 1, 10), np.zeros(10)))  # each agent has its own
scenario = Scenario(
    system=system,
    network=Network.from_graph(nx.petersen_graph()),
    disturbance=disturbances.Mapped(gusts, system.B),
    cost=costs.Quadratic(np.diag([1.0, 0.1]), [[0.1]], target=stations)
    + 0.2 * costs.L1(on="action"),
    horizon=1000,
    max_action=2.0,
)
for controller in (LQR(), DOSC(), NewtonDOSC()):
    episode = dosc_env.rollout(dosc_env.parallel_env(scenario), controller, seed=0)
    print(f"{type(controller).__name__:11} {episode.cost:8.1f}")
print(f"best linear {hindsight.best_linear(episode).cost:8.1f}")
print(f"clairvoyant {hindsight.clairvoyant(episode).cost:8.1f}")
