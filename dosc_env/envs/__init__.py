"""One batched simulator, and the PettingZoo and Gymnasium faces over it."""
