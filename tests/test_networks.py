"""Every network's derivatives, against finite differences of its values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import ddrann_fem as dd
from ddrann_fem.expert import Activation
from ddrann_fem.networks.base import Joined, Radial
from ddrann_fem.networks.bessel import scaled_bessel_k
from ddrann_fem.networks.chains import Chain, draw_frequencies
from ddrann_fem.networks.grids import GridNetwork
from ddrann_fem.networks.images import Stack
from ddrann_fem.networks.jets import IDENTITY, Operator
from ddrann_fem.networks.kernels import FreeSpace
from ddrann_fem.networks.layers import Layered
from ddrann_fem.networks.mapped import Affine, Enveloped, Inverted, Projective
from ddrann_fem.networks.rings import Rings
from ddrann_fem.networks.sources import Sources
from ddrann_fem.networks.spectral import SpectralNetwork, functions, gauss_rule
from ddrann_fem.networks.tensor import TensorNetwork
from ddrann_fem.networks.waves import Waves
from ddrann_fem.networks.wrappers import Mirrored, Stretched

STACK = Stack((-1.0, 0.0, 0.9, np.inf), (1.0, 5.0, 2.0), 0.3)
SQUARE = Activation(lambda z: z**2, lambda z: 2 * z, lambda z: 2 + 0 * z)


def tensor(activations, widths=(6,), centered=True):
    return lambda d, rng: TensorNetwork.draw(
        widths, (activations * 3)[:d], (0.2, 1), 1, centered, rng
    )


def sources(kappa, dipoles=False, mirrors=(), real=False):
    def make(d, rng):
        d = max(d, 2)
        moments = rng.normal(size=(d, 5)) if dipoles else None
        return Sources(
            rng.uniform(-1, 0, (d, 5)), Mirrored(FreeSpace(kappa, real), mirrors), moments
        )

    return make


def around(kernel, dipoles=False):
    def make(d, rng):
        moments = rng.normal(size=(2, 5)) if dipoles else None
        return Sources(rng.uniform(-0.8, 0.8, (2, 5)), kernel, moments)

    return make


def exterior(kind, extra, k, *more):
    def make(d, rng):
        inputs = np.zeros(d + extra), np.ones(d + extra)
        return kind(
            Waves.draw(6, d + extra, 2, rng),
            np.zeros(d),
            tuple(range(d)),
            0.8,
            0.7,
            k,
            *inputs,
            *more,
        )

    return make


def grid(d, rng):
    """The points of the test lie in a plain, a logarithmic and an infinite interval."""
    breaks = [[0.5, 2.5, 4], [0.2, 0.9, 3], [0.1, 0.8, np.inf]]
    foci = [[np.nan, 0], [np.nan, 0.3], [np.nan, 0]]
    frequencies = draw_frequencies(rng)
    chains = (
        Chain(*map(np.array, own), np.array([4, 3]), frequencies)
        for own in zip(breaks, foci, strict=True)
    )
    return GridNetwork(tuple(chains)[: max(d, 2)])


NETWORKS = {
    "grid": grid,
    "gaussian": tensor(("gaussian",)),
    "mixed": tensor(("tanh", "cis", "sine"), centered=False),
    "own": tensor((SQUARE, "gaussian")),
    "deep": tensor(("tanh", "gaussian"), (4, 5, 6)),
    "waves": lambda d, rng: Waves.draw(8, d, 3, rng),
    "affine": lambda d, rng: Affine(
        Waves.draw(8, d, 2, rng), rng.random(d), rng.normal(size=(d, d))
    ),
    "packet": lambda d, rng: Affine(Enveloped(Waves.draw(8, d, 2, rng)), np.ones(d), np.eye(d)),
    "inverted": exterior(Inverted, 1, 2.0),
    "projective": exterior(Projective, 0, 0, 0, 1.0, 0.9, False),
    "logarithmic": exterior(Projective, 0, 1.5, 0, 1.0, 0.9, True),
    "laplace": sources(0j, mirrors=((0, -2.0, -1.0),)),
    "screened": sources(1.3 + 0j, dipoles=True),
    "helmholtz": sources(-2j, dipoles=True, mirrors=((1, -2.0, 1.0),)),
    "standing": sources(-2j, real=True),
    "lossy": sources(0.4 - 2j),
    "flow": around(FreeSpace(1.5 + 0j, drift=(0.6, -0.8))),
    "stretched": around(Stretched(FreeSpace(0.7 + 0j), ((1.25, 0.75), (0.75, 1.25)))),
    "rings": around(Rings(FreeSpace(0j), 0)),
    "waves from rings": around(Rings(FreeSpace(-2j), 2), dipoles=True),
    "layers": around(Layered.of(FreeSpace(0j), 1, STACK, 1e-4), dipoles=True),
    "joined": lambda d, rng: Joined(
        tuple(Radial(k, np.zeros(d), 2.0, tuple(range(d))) for k in ("log", "square"))
    ),
    "laguerre": lambda d, rng: SpectralNetwork("laguerre", 4, d),
    "hermite": lambda d, rng: SpectralNetwork("hermite", 4, d),
}


@pytest.mark.parametrize("name", NETWORKS)
@given(dim=st.integers(1, 3), seed=st.integers(0, 10**6))
def test_derivatives_match_finite_differences(name, dim, seed):
    rng = np.random.default_rng(seed)
    network = NETWORKS[name](dim, rng)
    dim = len(network.centers) if isinstance(network, Sources) else dim
    dim = len(network.chains) if isinstance(network, GridNetwork) else dim
    x, h = rng.uniform(1, 2, (dim, 7)), 2e-4
    a, b, c = rng.normal(size=7), rng.normal(size=(dim, 7)), rng.normal(size=(dim, 7))

    def values(shift):
        return network.matrix(x + h * shift, IDENTITY)

    expected = a[:, None] * values(0) + (values(b) - values(-b)) / (2 * h)
    expected = expected + (values(c) - 2 * values(0) + values(-c)) / h**2
    operator, weights = Operator(a, b, c[:, None] * c), rng.normal(size=network.width)
    scale = np.abs(expected).max()
    assert np.abs(network.matrix(x, operator) - expected).max() < 1e-4 * scale
    assert np.allclose(
        network.combine(x, operator, weights),
        network.matrix(x, operator) @ weights,
        atol=1e-12 * scale,
    )
    slopes = [network.matrix(x, Operator.derivative(j, dim)) @ weights for j in range(dim)]
    assert np.allclose(network.gradient(x, weights), slopes, atol=1e-12 * scale)


def test_weights_keep_their_bounds_and_centres(seed):
    network = TensorNetwork.draw(
        (500,), ("tanh",) * 2, (0.5, 2), 1, True, np.random.default_rng(seed)
    )
    w, b = network.weights[0], network.biases[0]
    assert 0.5 <= np.abs(w).min() < 0.55 and 1.95 < np.abs(w).max() <= 2
    assert 0.95 < np.abs(b / w).max() <= 1


@pytest.mark.parametrize("family", ["laguerre", "hermite"])
def test_500_functions_are_orthonormal_under_their_rule(family):
    nodes, weights = gauss_rule(family, 500)
    values = functions(family, 500, nodes)
    assert np.abs((values * weights) @ values.T - np.eye(500)).max() < 1e-10


def test_a_wrong_activation_derivative_is_refused():
    with pytest.raises(dd.ProblemError, match="second derivative"):
        Activation(np.sin, np.cos, np.sin)


@pytest.mark.parametrize("kappa", [1 - 1j, 1e-3 - 40j, 2e4 + 3j])
@pytest.mark.parametrize("order", [0, 1])
def test_tabulated_bessel_functions(kappa, order):
    r = np.geomspace(1e-20, 9e8, 20_000).reshape(100, -1) / abs(kappa)
    assert (
        np.abs(scaled_bessel_k(order, kappa, r) / special.kve(order, kappa * r) - 1).max() < 5e-14
    )
