"""Programs and pickles may look for the AEC face here."""

from dosc_env.envs.parallel import DoscAECEnv

__all__ = ["DoscAECEnv"]
