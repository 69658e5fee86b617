"""Classical spectral methods, to compare with."""
