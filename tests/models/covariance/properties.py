"""The properties of the grouping priors in Appendix 1, for fixed alpha, beta and eps and unbounded H.

Two parameters may be in the `same_group` or not, and the `same_entry` or not; never both.
"""

from scipy import stats


def same_candidate(alpha: float, beta: float, same_group: bool, same_entry: bool) -> float:
    """The probability that two parameters have the same label: expressions (I), (III) and (V)."""
    if same_group and same_entry:
        return 1.0
    if same_entry:
        return 1 / ((1 + alpha) * (2 + beta) - 1)
    return 1 / ((2 + alpha) * (1 + beta) - 1 if same_group else 2 * (1 + alpha) * (1 + beta) - 1)


def probability_equal(chance: float, eps: float, other_eps: float | None = None) -> float:
    """That two GARPs are equal. They draw on the same candidates, and pick the same with `chance`, unless the
    second has candidates of its own that are zero with probability `other_eps`. Variances have an eps of 0."""
    return eps**2 + (1 - eps**2) * chance if other_eps is None else eps * other_eps


def measure_variance(alpha: float, beta: float, mass: float) -> float:
    """The variance of F(A), where A has probability `mass` under the candidates' own distribution, its mean."""
    return 2 * mass * (1 - mass) / ((2 + alpha) * (2 + beta) - 2)


def measure_correlation(alpha: float, beta: float, chance: float, candidates: float = 1.0) -> float:
    """The correlation of two parameters' F(A). `candidates` is that of their two candidates of one label being
    in A: 1 if they are the same, 0 if independent, and `lognormal_correlation` for variances at two times."""
    return candidates * chance * ((2 + alpha) * (2 + beta) - 2) / 2


def lognormal_correlation(rho: float, lag: int, score: float) -> float:
    """The correlation of two log-normal candidates, `lag` times apart, both being below a standard `score`."""
    both = stats.multivariate_normal(cov=[[1, rho**lag], [rho**lag, 1]]).cdf([score, score])
    mass = stats.norm.cdf(score)
    return float((both - mass**2) / (mass * (1 - mass)))
