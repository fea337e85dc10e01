"""Model predictive control, with a centre and without one."""

from agents.mpc.centralized.controller import MPC

__all__ = ["MPC"]
