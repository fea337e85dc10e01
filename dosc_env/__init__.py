"""A benchmark for distributed online control: environments, scoring and studies."""

import importlib
from typing import TYPE_CHECKING

from dosc_env import costs, disturbances, errors, filters
from dosc_env.envs import make as _make
from dosc_env.envs.information import Facts, Feedback, Preview
from dosc_env.envs.make import env, gym_env, parallel_env, vector_env
from dosc_env.model.channel import Channel
from dosc_env.model.coupling import Coupling
from dosc_env.model.network import Network
from dosc_env.model.scenario import Scenario
from dosc_env.model.system import LinearSystem
from dosc_env.scenarios import load_scenario

if TYPE_CHECKING:
    from dosc_env import exports, functional, hindsight, theory, toolkit
    from dosc_env.adapters import as_controller
    from dosc_env.benchmarking import Results, benchmark, compare, load_results, score
    from dosc_env.contract.check import check_controller
    from dosc_env.scoring.controller import Controller, FunctionController, Trainable
    from dosc_env.scoring.episode import Episode, Summary, load_episode
    from dosc_env.scoring.hindsight import regret
    from dosc_env.scoring.rollout import rollout, rollout_summary
    from dosc_env.study.entrants import Entrant
    from dosc_env.study.results import Run
    from dosc_env.study.search_space import Range
    from dosc_env.study.spec import Study
    from dosc_env.study.tuning import training_cost

# Making an environment needs none of these, so each is imported when it is first used.
_LATER = {
    "adapters": ("as_controller",),
    "benchmarking": ("Results", "benchmark", "compare", "load_results", "score"),
    "contract.check": ("check_controller",),
    "exports": ("exports",),
    "functional": ("functional",),
    "hindsight": ("hindsight",),
    "scoring.controller": ("Controller", "FunctionController", "Trainable"),
    "scoring.episode": ("Episode", "Summary", "load_episode"),
    "scoring.hindsight": ("regret",),
    "scoring.rollout": ("rollout", "rollout_summary"),
    "study.entrants": ("Entrant",),
    "study.results": ("Run",),
    "study.search_space": ("Range",),
    "study.spec": ("Study",),
    "study.tuning": ("training_cost",),
    "theory": ("theory",),
    "toolkit": ("toolkit",),
}

__version__ = "0.2.0"
__all__ = [
    "Channel",
    "Controller",
    "Coupling",
    "Entrant",
    "Episode",
    "Facts",
    "Feedback",
    "FunctionController",
    "LinearSystem",
    "Network",
    "Preview",
    "Range",
    "Results",
    "Run",
    "Scenario",
    "Study",
    "Summary",
    "Trainable",
    "as_controller",
    "benchmark",
    "check_controller",
    "compare",
    "costs",
    "disturbances",
    "env",
    "errors",
    "exports",
    "filters",
    "functional",
    "gym_env",
    "hindsight",
    "load_episode",
    "load_results",
    "load_scenario",
    "parallel_env",
    "regret",
    "rollout",
    "rollout_summary",
    "score",
    "theory",
    "toolkit",
    "training_cost",
    "vector_env",
]


def __getattr__(name: str) -> object:
    for path, names in _LATER.items():
        if name in names:
            module = importlib.import_module(f"{__name__}.{path}")
            globals()[name] = getattr(module, name, module)  # some names are whole modules
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_make.register()
