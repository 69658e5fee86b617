"""Heat and Schrödinger on tensor grids, by a reduced model in a rational Krylov space."""
