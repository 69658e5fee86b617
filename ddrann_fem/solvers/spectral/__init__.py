"""The Laguerre and Hermite baselines."""
