"""Our scenarios as BenchMARL tasks, and its GNN on our graph. It needs the extra `benchmarl`."""

from dosc_env.toolkit import checks

checks.require_extra("benchmarl", "benchmarl", "A BenchMARL task")

from agents.benchmarl.experiments import experiment, graph_model  # noqa: E402
from agents.benchmarl.task import DoscTask  # noqa: E402

__all__ = ["DoscTask", "experiment", "graph_model"]
