"""Controllers for dosc-env. Importing this package loads no torch."""

from agents.distributed.node import Node
from agents.distributed.setup import Setup
from agents.lqr.classical import LQR, HInfinity, LinearGain, Random, Zero
from agents.lqr.distributed_lqr import DistributedLQR
from agents.lqr.tuned_lqr import TunedLQR
from agents.moved import register_old_paths
from agents.mpc.centralized import MPC
from agents.mpc.distributed import DistributedMPC
from agents.mpc.selfish import SelfishMPC
from agents.online.controllers import DFC, DOSC, OSC, DistributedDFC, NewtonDOSC, Tracker
from agents.online.core import OnlineController
from agents.online.gossip_baseline import GossipBaseline
from agents.online.rule import Rule
from agents.online.surrogate import Surrogate
from agents.rl.baselines import APG, MAPPO, PPO, SAC
from agents.rl.policy import SavedPolicy
from agents.rules.pid import PID
from agents.rules.self_consumption import SelfConsumption

__all__ = [
    "APG",
    "DFC",
    "DOSC",
    "LQR",
    "MAPPO",
    "MPC",
    "OSC",
    "PID",
    "PPO",
    "SAC",
    "DistributedDFC",
    "DistributedLQR",
    "DistributedMPC",
    "GossipBaseline",
    "HInfinity",
    "LinearGain",
    "NewtonDOSC",
    "Node",
    "OnlineController",
    "Random",
    "Rule",
    "SavedPolicy",
    "SelfConsumption",
    "SelfishMPC",
    "Setup",
    "Surrogate",
    "Tracker",
    "TunedLQR",
    "Zero",
]

register_old_paths()
