"""The heat equation, as a sum of steady problems with complex γ.

On a mode that decays at the rate λ, data with the amplitude a(t) gives y' + λy = a. For each time,
y is fitted as a function of λ by Σ cₖ(t) / (sₖ + λ). So u = Σ cₖ(t) Uₖ, where Uₖ is the steady
solution with sₖ added to γ. The poles sₖ are spaced geometrically on a vertical line, which makes
this a Laplace inversion with fitted weights. The steady problems are independent, so errors do not
grow with time, and their number grows only with the logarithm of the range of times.
"""
