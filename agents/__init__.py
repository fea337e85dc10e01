from agents.classical import LQR, HInfinity, LinearGain, Random, Zero
from agents.online.controllers import DFC, DOSC, OSC, DistributedDFC, NewtonDOSC
from agents.online.node import Node
