"""Drive a computation: a solve, refinement, Newton, time, eigenpairs, the open boundary."""
