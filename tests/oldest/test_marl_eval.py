"""marl-eval itself takes the files of different learners together."""

import json

import pytest

pytestmark = pytest.mark.oldest


def test_the_learners_files_go_through_marl_evals_pipeline(dosc, tmp_path):
    from marl_eval.utils import data_processing_utils as theirs

    names, joined = ["ppo", "sac", "mappo"], {}
    for name in names:
        where = "synthetic", "--horizon", 10, "--agents", 2, "--out", "t"
        assert dosc("train", *where, "--algorithm", name, "--steps", 3000, "--runs", 2)[0] == 0
        stored = json.loads((tmp_path / f"t/{name}-marl-eval.json").read_text())
        joined |= stored["dosc"]["synthetic"]
    data = theirs.data_process_pipeline({"dosc": {"synthetic": joined}}, ["return"])
    final, curves = theirs.create_matrices_for_rliable(data, "dosc", ["return"])
    for name in map(str.upper, names):
        scores = {key.upper(): value for key, value in final["mean_norm_return"].items()}[name]
        steps = {key.upper(): value for key, value in curves["mean_norm_return"].items()}[name]
        assert scores.shape == (2, 1) and steps.shape == (2, 1, 11)
        assert ((steps >= 0) & (steps <= 1)).all()
    one = theirs.get_and_aggregate_data_single_task(data, "return", ["return"], "synthetic", "dosc")
    assert [len(one[name]["mean"]) for name in names] == [11] * 3
