"""Estimators of what a track withholds, so that a learner can act by certainty equivalence."""
