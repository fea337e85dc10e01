"""The import path from which programs, such as our RLlib example, start a private Ray."""

from dosc_env.study.backends.ray import start_private_cluster

__all__ = ["start_private_cluster"]
