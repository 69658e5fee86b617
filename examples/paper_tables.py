"""The five examples of Wang, Dang, Wang and Guo, with their settings, beside their errors.

Examples 1 to 4 are −Δu + u = f, and example 5 is i u_t + u_xx = f. All tables take about ten
minutes, nearly all of it in example 4.
"""

import argparse
import json

import numpy as np
import sympy as sp
from tqdm import tqdm

import ddrann_fem as dd
from ddrann_fem.expert import (
    LaguerreGauss,
    MappedLegendre,
    Normal,
    Polar,
    Region,
    TensorFeatures,
    Uniform,
)

x, y, z, t = sp.symbols("x y z t")
inf = np.inf
ELLIPSE = dd.Ellipsoid((5, 4), (3, 1), np.pi / 4, name="ellipse")
WEIGHTS = {"boundary_weight": 10, "interface_weight": 10, "scale_rows": False}

# unknowns: the published relative L² and H¹ errors (for example 5, of the real part)
PUBLISHED = {
    1: {20: (1.6157, 2.7195), 80: (1.3286e-2, 4.8716e-2), 140: (1.0085e-3, 6.5099e-3),
        200: (2.2786e-4, 1.3465e-3), 260: (4.9253e-5, 4.2275e-4), 320: (6.9469e-5, 1.9778e-4),
        380: (3.0954e-5, 7.2287e-5)},
    2: {100: (2.7280e-1, 2.4116e-1), 150: (2.7365e-2, 2.6847e-2), 200: (4.4292e-3, 4.5084e-3),
        250: (6.5956e-4, 7.4340e-4), 300: (3.0384e-4, 2.3596e-4), 350: (2.7563e-4, 1.9627e-4),
        400: (2.3786e-4, 1.8356e-4), 450: (2.9670e-4, 2.0838e-4), 500: (2.5775e-4, 1.9542e-4)},
    3: {150: (1.1126, 7.6921e-1), 200: (2.6425e-1, 2.1555e-1), 250: (6.6178e-2, 6.2309e-2),
        300: (1.0393e-2, 1.0982e-2), 350: (3.1560e-3, 3.5042e-3), 400: (9.1883e-4, 9.3074e-4),
        450: (8.0165e-4, 7.1091e-4), 500: (6.8481e-4, 6.4499e-4)},
    4: {150: (6.6552e-1, 5.7939e-1), 1150: (5.9478e-3, 7.1281e-3), 2150: (6.2291e-4, 8.4978e-4),
        3150: (1.3233e-4, 1.9465e-4), 4150: (4.0144e-5, 5.7042e-5), 5150: (1.1192e-5, 1.6966e-5),
        6150: (4.0928e-6, 6.1884e-6)},
    5: {140: (1.2529e-1, 1.5274e-1), 160: (2.4104e-2, 3.0277e-2), 180: (3.5797e-3, 4.9620e-3),
        200: (2.2077e-4, 4.6232e-4), 260: (5.2973e-5, 4.5457e-5), 320: (2.8329e-5, 2.3005e-5),
        380: (2.8511e-5, 2.2287e-5)},
}  # fmt: skip


def gaussians(radius, dim, dof, near, far):
    """A near network in a ball, and a far one of 50 features."""
    return [
        Region(dd.Ball([0] * dim, radius), TensorFeatures(dof - 50, scale=near)),
        Region(None, TensorFeatures(50, scale=far)),
    ]


def example_1(dof):
    exact, half = 1 / (1 + x), dof // 2
    problem = dd.manufactured(dd.Box(0, inf), dd.Elliptic(gamma=1), exact)
    near, far = (TensorFeatures(half, "tanh", scale=r, strategy="uniform") for r in (0.7, 0.2))
    method = dd.PetrovGalerkin(
        regions=[Region(dd.Box(0, 45), near), Region(None, far)],
        cut=45,
        cells=(half, half),
        stretch=10,
        quadrature=5,
        scale_rows=False,
    )
    return problem, method, exact, LaguerreGauss(180)


def example_2(dof):
    exact = sp.exp(-(x + y) / 2) * sp.sin(x + y)
    domain = dd.Box((0, 0), (inf, inf)) - ELLIPSE - dd.Ball((1, 1), 1, name="disk")
    problem = dd.manufactured(domain, dd.Elliptic(gamma=1), exact, neumann=["disk"])
    method = dd.Collocation(
        regions=gaussians(18, 2, dof, 0.5, 1),
        interior=Polar(4000, 20, 10),
        boundary=Uniform(500, 0, 50),
        interface=500,
        **WEIGHTS,
    )
    return problem, method, exact, LaguerreGauss(50)


def example_3(dof):
    exact = sp.exp(-(x**2 + y**2) / 10) * sp.sin(x + y) * sp.sin(x - y)
    domain = dd.Space(2) - ELLIPSE - dd.Ball((-2, -2), 2, name="disk")
    problem = dd.manufactured(domain, dd.Elliptic(gamma=1), exact, neumann=["disk"])
    regions = gaussians(9, 2, dof, 0.5, 10)
    method = dd.Collocation(
        regions=regions, interior=Polar(4000, 2, 5), boundary=500, interface=500, **WEIGHTS
    )
    return problem, method, exact, MappedLegendre(50)


def example_4(dof):
    exact = sp.exp(-(x**2 + y**2 + z**2)) * sp.sin(x + y + z)
    problem = dd.manufactured(dd.Space(3), dd.Elliptic(gamma=1), exact)
    regions = gaussians(5, 3, dof, 2, 10)
    method = dd.Collocation(
        regions=regions, interior=Polar(50_000, 2, 5), interface=5000, **WEIGHTS
    )
    return problem, method, exact, MappedLegendre(50)


def example_5(dof):
    exact = sp.exp(-(x**2) + sp.I * t)
    problem = dd.manufactured(dd.Space(1), dd.Schrodinger(), exact, t_end=2)

    def features(count, scale):
        return TensorFeatures(count, ["tanh", "cis"], scale=scale, strategy="uniform")

    regions = [
        Region(dd.Box(-2.5, 2.5), features(dof - 100, 0.5)),
        Region(dd.Box(-inf, -2.5), features(50, 3)),
        Region(None, features(50, 3)),
    ]
    method = dd.Collocation(
        regions=regions,
        interior=Normal(4000, 2, 5),
        initial=Normal(1500, 0, 10),
        interface=500,
        **WEIGHTS,
    )
    return problem, method, exact, MappedLegendre(50)


EXAMPLES = {1: example_1, 2: example_2, 3: example_3, 4: example_4, 5: example_5}


def errors(example, dof, seed):
    problem, method, exact, rule = EXAMPLES[example](dof)
    u = dd.solve(problem, method, seed=seed, progress=False)
    parts = {"": "real", "_imag": "imag"} if example == 5 else {"": None}
    return {
        f"rel_{norm.lower()}{suffix}": u.error(exact, norm, quadrature=rule, part=part)
        for suffix, part in parts.items()
        for norm in ("L2", "H1")
    }


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--example", type=int, choices=EXAMPLES, help="run only this example")
    parser.add_argument("--max-dof", type=int, default=inf, help="skip rows with more unknowns")
    parser.add_argument("--seeds", type=int, default=3, help="take the median over this many")
    parser.add_argument("--json", action="store_true", help="print one JSON line for each row")
    options = parser.parse_args(arguments)
    chosen = [options.example] if options.example else EXAMPLES
    rows = [(n, dof) for n in chosen for dof in PUBLISHED[n] if dof <= options.max_dof]
    if options.seeds < 1 or not rows:
        parser.error("nothing to run: raise --seeds or --max-dof")
    with tqdm(total=len(rows) * options.seeds, unit="solve", leave=False) as bar:
        if not options.json:
            bar.write("example  unknowns   L2 ours  L2 paper   H1 ours  H1 paper")
        for example, dof in rows:
            runs = []
            for seed in range(options.seeds):
                runs.append(errors(example, dof, seed))
                bar.update()
            row = {key: float(np.median([run[key] for run in runs])) for key in runs[0]}
            l2, h1 = PUBLISHED[example][dof]
            if options.json:
                published = {"published_l2": l2, "published_h1": h1}
                bar.write(json.dumps({"example": example, "dof": dof, **row, **published}))
            else:
                bar.write(
                    f"{example:7} {dof:9} {row['rel_l2']:9.1e} {l2:9.1e} {row['rel_h1']:9.1e} "
                    f"{h1:9.1e}"
                )


if __name__ == "__main__":
    main()
