"""Stable-Baselines3 baselines. Only training needs torch; a trained policy runs on NumPy."""
