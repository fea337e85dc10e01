"""Controllers for dosc-env. Importing this package loads no torch."""

from agents.classical import LQR, HInfinity, LinearGain, Random, Zero
from agents.online.controllers import DFC, DOSC, OSC, DistributedDFC, NewtonDOSC
from agents.online.core import OnlineController
from agents.online.node import Node
from agents.online.rule import Rule, Setup
from agents.online.surrogate import Surrogate
from agents.planning.controller import DistributedMPC
from agents.rivals.distributed_lqr import DistributedLQR
from agents.rivals.mpc import MPC
from agents.rivals.tuned_lqr import TunedLQR
from agents.rl.baselines import MAPPO, PPO, SAC
from agents.rl.policy import SavedPolicy

__all__ = [
    "DFC",
    "DOSC",
    "LQR",
    "MAPPO",
    "MPC",
    "OSC",
    "PPO",
    "SAC",
    "DistributedDFC",
    "DistributedLQR",
    "DistributedMPC",
    "HInfinity",
    "LinearGain",
    "NewtonDOSC",
    "Node",
    "OnlineController",
    "Random",
    "Rule",
    "SavedPolicy",
    "Setup",
    "Surrogate",
    "TunedLQR",
    "Zero",
]
