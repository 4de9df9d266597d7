"""Fit a mixture of normals to a link's distribution, and print it as `--link` takes it.

    python scripts/fit_links.py                 # the constants of zoo/models/binary/links.py
    python scripts/fit_links.py 6 t 4           # 6 components for scipy.stats.t(4), or any other distribution there

The error in the CDF is weighted by 1 / sqrt(F (1 - F)), so that small probabilities are close too.
"""

import sys
from typing import Any

import numpy as np
from scipy import optimize, special, stats

BUILT_IN = {"logit": (stats.logistic(), 6), "cloglog": (stats.gumbel_l(), 8), "t": (stats.t(7), 5)}


def fit(distribution: Any, size: int) -> tuple[str, float]:
    """Fit `size` normals to a SciPy distribution by weighted least squares on its CDF.

    Returns
    -------
    mixture : str
        Its weight:mean:variance triples.
    error : float
        The largest error in its CDF.
    """
    x = distribution.ppf(special.expit(np.linspace(-16, 16, 641)))
    target = distribution.cdf(x)
    error_weight = (target * distribution.sf(x)) ** -0.5

    centre = distribution.median()
    lower, upper = distribution.ppf([0.16, 0.84])
    spread = (upper - lower) / 2
    is_symmetric = np.allclose(x + x[::-1], 2 * centre, atol=1e-4 * spread)

    def components(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the weights, means and SDs. A point has the log weights, the log SDs, and any free means."""
        log_weights, log_sds, free_means = np.split(point, [size, 2 * size])
        means = np.full(size, centre) if is_symmetric else free_means
        return special.softmax(log_weights), means, np.exp(log_sds)

    def error(point: np.ndarray) -> np.ndarray:
        weights, means, sds = components(point)
        return special.ndtr((x[:, None] - means) / sds) @ weights - target

    # The components start from narrow to wide, with the wide ones towards the longer tail.
    ladder = np.linspace(-1, 1, size)
    start = [-3 * ladder**2, np.log(spread) + 0.7 * ladder]
    if not is_symmetric:
        skew = np.sign(x[0] + x[-1] - 2 * centre)
        start.append(centre + skew * spread * ladder)

    best = optimize.least_squares(
        lambda point: error_weight * error(point), np.concatenate(start), gtol=1e-15, max_nfev=1000
    ).x
    weights, means, sds = components(best)
    text = ",".join(f"{weights[k]:.9g}:{means[k]:.9g}:{sds[k] ** 2:.9g}" for k in np.argsort(sds))
    return text, float(np.abs(error(best)).max())


if __name__ == "__main__":
    wanted = BUILT_IN
    if sys.argv[1:]:
        size, name, *shapes = sys.argv[1:]
        wanted = {name: (getattr(stats, name)(*map(float, shapes)), int(size))}
    for name, (distribution, components) in wanted.items():
        text, worst = fit(distribution, components)
        print(f"{name}, largest error {worst:.1e}: {text}")
