"""The `bandit` track: cost functions estimated from the values that each agent paid."""
