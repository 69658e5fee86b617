"""An exact boundary condition for a scikit-fem mesh."""
