"""A benchmark for distributed online control: environments, scoring and studies."""

from dosc_env import errors, exports, theory
from dosc_env.envs import make as _make
from dosc_env.envs.information import Facts, Feedback
from dosc_env.envs.make import env, gym_env, parallel_env, vector_env
from dosc_env.model import costs, disturbances, filters
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.system import LinearSystem
from dosc_env.scenarios import load_scenario
from dosc_env.scoring import hindsight
from dosc_env.scoring.controller import Controller, FunctionController
from dosc_env.scoring.episode import Episode, Summary
from dosc_env.scoring.episode_file import load_episode
from dosc_env.scoring.hindsight import regret
from dosc_env.scoring.rollout import rollout, rollout_summary
from dosc_env.study.entrants import Entrant
from dosc_env.study.results import Results, load_results
from dosc_env.study.runner import benchmark, compare
from dosc_env.study.spec import Study

__version__ = "0.1.0"
__all__ = [
    "Controller",
    "Entrant",
    "Episode",
    "Facts",
    "Feedback",
    "FunctionController",
    "LinearSystem",
    "Network",
    "Results",
    "Scenario",
    "Study",
    "Summary",
    "benchmark",
    "compare",
    "costs",
    "disturbances",
    "env",
    "errors",
    "exports",
    "filters",
    "gym_env",
    "hindsight",
    "load_episode",
    "load_results",
    "load_scenario",
    "parallel_env",
    "regret",
    "rollout",
    "rollout_summary",
    "theory",
    "vector_env",
]

_make.register()
