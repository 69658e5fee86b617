"""Block least squares. Knows only arrays."""
