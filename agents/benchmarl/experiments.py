"""BenchMARL experiments that are ready to run."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from benchmarl.algorithms import algorithm_config_registry
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import GnnConfig, MlpConfig, SequenceModelConfig
from benchmarl.models.gnn import Gnn

from agents.benchmarl.task import DoscTask
from dosc_env.toolkit import checks

_WIDTH = 64
_COPIES = 20
_FRAMES_PER_BATCH = 2000
_EVALUATIONS = 10


class GraphGnn(Gnn):
    """BenchMARL's GNN knows only the full graph, the empty one and one from positions."""

    def __init__(self, edges: list[list[int]], **options: Any) -> None:
        super().__init__(**options)
        self.edge_index = torch.tensor(edges, dtype=torch.long, device=self.device)


@dataclass
class _GraphGnnConfig(GnnConfig):
    edges: list[list[int]] | None = None

    @staticmethod
    def associated_class() -> type[GraphGnn]:
        return GraphGnn


def _perceptron(*widths: int) -> MlpConfig:
    return replace(MlpConfig.get_from_yaml(), num_cells=list(widths))


def graph_model(task: DoscTask) -> SequenceModelConfig:
    """One layer of BenchMARL's GNN on the task's graph, then a perceptron.

    An agent then hears its neighbours' whole observations of this round, even over a failed link.

    Args:
        task: Whose graph it is.
    """
    defaults = vars(GnnConfig.get_from_yaml()) | {"topology": "empty"}
    defaults.pop("is_critic", None)
    layer = _GraphGnnConfig(**defaults, edges=task.facts.network.edge_index.tolist())
    return SequenceModelConfig([layer, _perceptron(_WIDTH)], intermediate_sizes=[_WIDTH])


def experiment(
    task: DoscTask,
    out: str | os.PathLike[str],
    algorithm: str = "mappo",
    model: str = "gnn",
    frames: int = 200_000,
    seed: int = 0,
) -> Experiment:
    """BenchMARL's defaults, with small networks and a short discount. Call `.run()` on it.

    Args:
        task: What to train on.
        out: Where BenchMARL makes its folder of logs, marl-eval's JSON and the last checkpoint.
        algorithm: One of BenchMARL's for continuous actions, such as "mappo", "ippo" or "masac".
        model: The actors': "gnn" or "mlp".
        frames: Rounds to train on, in each of which all agents act. It is rounded up to a batch.
        seed: The training seed.
    """
    checks.one_of("algorithm", algorithm, algorithm_config_registry)
    batches = -(-checks.integer("frames", frames) // _FRAMES_PER_BATCH)
    Path(out).mkdir(parents=True, exist_ok=True)
    config = replace(
        ExperimentConfig.get_from_yaml(),
        gamma=0.9,
        lr=5e-4,
        max_n_frames=batches * _FRAMES_PER_BATCH,
        on_policy_collected_frames_per_batch=_FRAMES_PER_BATCH,
        on_policy_n_envs_per_worker=_COPIES,
        on_policy_n_minibatch_iters=8,
        off_policy_collected_frames_per_batch=_FRAMES_PER_BATCH,
        off_policy_n_envs_per_worker=_COPIES,
        off_policy_n_optimizer_steps=100,
        off_policy_memory_size=100_000,
        evaluation_interval=max(1, batches // _EVALUATIONS) * _FRAMES_PER_BATCH,
        render=False,
        loggers=["csv"],
        save_folder=os.fspath(out),
        checkpoint_at_end=True,
        exclude_buffer_from_checkpoint=True,
    )
    uses_graph = checks.one_of("model", model, ("gnn", "mlp")) == "gnn"
    return Experiment(
        task=task,
        algorithm_config=algorithm_config_registry[algorithm].get_from_yaml(),
        model_config=graph_model(task) if uses_graph else _perceptron(_WIDTH, _WIDTH),
        critic_model_config=_perceptron(2 * _WIDTH, 2 * _WIDTH),
        seed=checks.integer("seed", seed, 0, 2**32 - 1),
        config=config,
    )
