"""Controllers, rollouts, and the comparators that regret is measured against."""
