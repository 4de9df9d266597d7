"""ArviZ's summary of many quantities at once. ArviZ takes them one at a time, which for a national fit takes minutes.

The estimators are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC". A test holds every figure equal to ArviZ's.

Arrays of draws have the shape (quantity, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

# Nearly independent draws need no more lags than this, and these cost less than a Fourier transform.
FEW_LAGS = 8


def _split_chains(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


@lru_cache(maxsize=1)
def _normal_scores(size: int) -> np.ndarray:
    """The normal scores of the ranks 1, 1.5, 2 and so on, among this many values."""
    ranks = 1 + np.arange(2 * size - 1) / 2
    return ndtri((ranks - 3 / 8) / (size + 1 / 4))


def _rank_normalise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each value's normal score, with ties at their average rank, and each quantity's median."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    scores = _normal_scores(size)
    normalised = np.empty(flat.shape)
    medians = np.empty(len(flat))

    for quantity, draws in enumerate(flat):
        order = draws.argsort()
        ordered = draws[order]
        medians[quantity] = (ordered[size // 2] + ordered[(size - 1) // 2]) / 2

        is_tied = ordered[1:] == ordered[:-1]
        if is_tied.any():
            run_starts = np.flatnonzero(np.r_[True, ~is_tied, True])
            run_scores = scores[run_starts[:-1] + run_starts[1:] - 1]
            normalised[quantity, order] = np.repeat(run_scores, np.diff(run_starts))
        else:
            normalised[quantity, order] = scores[::2]
    return normalised.reshape(values.shape), medians


def _r_hat(values: np.ndarray) -> np.ndarray:
    draws = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + (draws - 1) / draws)


def _autocorrelation_time(correlations: np.ndarray, most_pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """The time by Geyer's initial monotone sequence, and whether the lags that were given reach the sequence's end."""
    correlations[:, 0] = 1.0
    pairs = min(most_pairs, correlations.shape[1] // 2)
    even = correlations[:, : 2 * pairs : 2]
    pair_sums = even + correlations[:, 1 : 2 * pairs : 2]

    ends_sequence = ~(pair_sums > 0)
    if pairs == most_pairs:
        ends_sequence[:, -1] = True
    end = ends_sequence.argmax(axis=1)

    monotone = np.minimum.accumulate(pair_sums, axis=1)
    total = np.where(np.arange(pairs) < end[:, None], monotone, 0.0).sum(axis=1)

    rows = np.arange(len(correlations))
    keeps_last = (even[rows, end] > 0) | (pair_sums[rows, end] >= 0)
    last = np.where(keeps_last, even[rows, end], 0.0)
    return 2 * total - 1 + last, ends_sequence.any(axis=1)


def _ess(values: np.ndarray) -> np.ndarray:
    """The effective sample size, of chains that are already split."""
    _, chains, draws = values.shape
    size = chains * draws
    most_pairs = (draws - 1) // 2
    chain_means = values.mean(axis=2, keepdims=True)
    centred = values - chain_means

    lagged_products = [
        np.einsum("kcd,kcd->k", centred[:, :, lag:], centred[:, :, : draws - lag])
        for lag in range(min(FEW_LAGS, draws))
    ]
    autocovariance = np.column_stack(lagged_products) / size
    within = autocovariance[:, :1] * draws / (draws - 1)
    total = autocovariance[:, :1] + chain_means.var(axis=1, ddof=1)
    time, is_complete = _autocorrelation_time(1 - (within - autocovariance) / total, most_pairs)

    slow = ~is_complete
    if slow.any():
        length = fft.next_fast_len(2 * draws, real=True)
        transform = fft.rfft(centred[slow], length)
        power = (transform.real**2 + transform.imag**2).mean(axis=1)
        autocovariance = fft.irfft(power, length)[:, :draws] / draws
        time[slow], _ = _autocorrelation_time(1 - (within[slow] - autocovariance) / total[slow], most_pairs)

    is_constant = np.ptp(values, axis=(1, 2)) < np.finfo(float).resolution
    return np.where(is_constant, size, size / np.maximum(time, 1 / np.log10(size)))


def mean_ess(values: np.ndarray) -> np.ndarray:
    """Return the effective sample size of each quantity's mean, from draws of shape (quantity, chain, draw)."""
    return _ess(_split_chains(values))


def interval(ordered: np.ndarray, level: float) -> np.ndarray:
    """Return the two ends of each row's central interval. This is quickest if the rows are sorted."""
    return np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=1)


def summary(values: np.ndarray, level: float, other_level: float) -> np.ndarray:
    """Summarise many quantities.

    Parameters
    ----------
    values : (quantity, chain, draw) array
        Finite draws, with at least two chains of ten draws.
    level, other_level : float
        The probabilities of two central intervals. The first also sets the quantiles of the tail ESS.

    Returns
    -------
    (statistic, quantity) array
        The mean, the SD, the ends of the first interval, the bulk and the tail ESS, R-hat, the Monte Carlo errors of
        the mean and of the SD, and the ends of the other interval.
    """
    flat = values.reshape(len(values), -1)
    halves = _split_chains(values)
    ordered = np.sort(flat)
    mean = flat.mean(axis=1)
    sd = flat.std(axis=1, ddof=1)

    normalised, medians = _rank_normalise(halves)
    folded, _ = _rank_normalise(np.abs(halves - medians[:, None, None]))
    bulk_r_hat = _r_hat(normalised)
    tail_r_hat = _r_hat(folded)
    r_hat = np.where(tail_r_hat > bulk_r_hat, tail_r_hat, bulk_r_hat)

    tail_quantiles = np.quantile(ordered, [1 - level, level], axis=1)
    lower_ess, upper_ess = (_ess((halves <= quantile[:, None, None]).astype(float)) for quantile in tail_quantiles)
    tail_ess = np.minimum(lower_ess, upper_ess)

    squares = (values - mean[:, None, None]) ** 2
    variance = squares.mean(axis=(1, 2))
    variance_of_squares = (squares**2).mean(axis=(1, 2)) - variance**2
    mcse_sd = np.sqrt(variance_of_squares / _ess(_split_chains(squares)) / variance / 4)
    mcse_mean = sd / np.sqrt(_ess(halves))

    diagnostics = [_ess(normalised), tail_ess, r_hat, mcse_mean, mcse_sd]
    return np.array([mean, sd, *interval(ordered, level), *diagnostics, *interval(ordered, other_level)])
