"""What the library does not solve, in the words that refuse it."""

from __future__ import annotations

SCALAR_ONLY = (
    "Systems, such as elasticity, Stokes flow or Maxwell's equations, are not supported: u is one "
    "scalar."
)
NO_WAVES_IN_TIME = (
    "The wave equation in time is not supported. Solve one frequency at a time, with "
    "dd.Helmholtz(k) and no time."
)
NO_RESONANCES = (
    "Resonances, the complex frequencies of outgoing waves, are not supported. For bound or guided "
    "modes, use dd.Elliptic or dd.Schrodinger; to see a resonance, sweep k with dd.solve."
)
