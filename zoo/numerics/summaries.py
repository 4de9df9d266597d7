"""ArviZ's summary of many quantities at once. ArviZ takes them one at a time, which for a nation takes minutes.

The estimators are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC". A test holds every figure equal to ArviZ's.
Arrays are (quantity, chain, draw).
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

FEW_LAGS = 8  # nearly independent draws need no more, and a transform would give them all


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)


@lru_cache(maxsize=1)
def _scores(size: int) -> np.ndarray:
    """Of the ranks 1, 1.5, 2 and so on."""
    return ndtri((1 + np.arange(2 * size - 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With ties at their average rank; and the medians."""
    flat = values.reshape(len(values), -1)
    size, out, medians = flat.shape[1], np.empty(flat.shape), np.empty(len(flat))
    for k, own in enumerate(flat):
        ranked = own[order := own.argsort()]
        medians[k] = (ranked[size // 2] + ranked[(size - 1) // 2]) / 2
        if (tied := ranked[1:] == ranked[:-1]).any():
            starts = np.flatnonzero(np.r_[True, ~tied, True])
            out[k, order] = np.repeat(_scores(size)[starts[:-1] + starts[1:] - 1], np.diff(starts))
        else:
            out[k, order] = _scores(size)[::2]
    return out.reshape(values.shape), medians


def _r_hat(values: np.ndarray) -> np.ndarray:
    draws, within = values.shape[2], values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(values.mean(axis=2).var(axis=1, ddof=1) / within + (draws - 1) / draws)


def _autocorrelation_time(correlations: np.ndarray, pairs: int) -> tuple[np.ndarray, np.ndarray]:
    """By Geyer's initial monotone sequence of at most so many `pairs`, and whether these lags reach its end."""
    correlations[:, 0] = 1.0
    given = min(pairs, correlations.shape[1] // 2)
    even, rows = correlations[:, : 2 * given : 2], np.arange(len(correlations))
    sums = even + correlations[:, 1 : 2 * given : 2]
    ends = ~(sums > 0)
    ends[:, -1] |= given == pairs
    end = ends.argmax(axis=1)
    total = (np.minimum.accumulate(sums, axis=1) * (np.arange(given) < end[:, None])).sum(axis=1)
    last = np.where((even[rows, end] > 0) | (sums[rows, end] >= 0), even[rows, end], 0.0)
    return 2 * total - 1 + last, ends.any(axis=1)


def _ess(values: np.ndarray) -> np.ndarray:
    """Of chains that are split already."""
    (_, chains, draws), means = values.shape, values.mean(axis=2, keepdims=True)
    centred, pairs = values - means, (draws - 1) // 2
    lags = range(min(FEW_LAGS, draws))
    near = np.column_stack([np.einsum("kcd,kcd->k", centred[:, :, t:], centred[:, :, : draws - t]) for t in lags])
    near /= chains * draws
    within, total = near[:, :1] * draws / (draws - 1), near[:, :1] + means.var(axis=1, ddof=1)
    time, ended = _autocorrelation_time(1 - (within - near) / total, pairs)
    if not ended.all():
        waves = fft.rfft(centred[~ended], length := fft.next_fast_len(2 * draws, real=True))
        every = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), length)[:, :draws] / draws
        time[~ended] = _autocorrelation_time(1 - (within[~ended] - every) / total[~ended], pairs)[0]
    size = chains * draws
    constant = np.ptp(values, axis=(1, 2)) < np.finfo(float).resolution
    return np.where(constant, size, size / np.maximum(time, 1 / np.log10(size)))


def interval(ordered: np.ndarray, level: float) -> np.ndarray:
    """The ends of each row's central interval. It is quickest if the rows are sorted."""
    return np.quantile(ordered, [(1 - level) / 2, (1 + level) / 2], axis=1)


def summary(values: np.ndarray, level: float, other_level: float) -> np.ndarray:
    """As rows: the mean, the SD, the ends of the central interval, the bulk and tail effective sizes, R-hat, the Monte
    Carlo errors of the mean and the SD, and the ends of the other interval. The values must be finite, with two chains
    of ten draws or more."""
    flat, halves = values.reshape(len(values), -1), _split(values)
    mean, sd, ordered = flat.mean(axis=1), flat.std(axis=1, ddof=1), np.sort(flat)
    tail_ends = np.quantile(ordered, [1 - level, level], axis=1)
    scores, medians = _normal_scores(halves)
    bulk, folded = _r_hat(scores), _r_hat(_normal_scores(np.abs(halves - medians[:, None, None]))[0])
    tails = np.minimum(*(_ess(1.0 * (halves <= end[:, None, None])) for end in tail_ends))
    squares = (values - mean[:, None, None]) ** 2
    variance = squares.mean(axis=(1, 2))
    error_of_sd = np.sqrt(((squares**2).mean(axis=(1, 2)) - variance**2) / _ess(_split(squares)) / variance / 4)
    r_hat = np.where(folded > bulk, folded, bulk)
    diagnostics = _ess(scores), tails, r_hat, sd / np.sqrt(_ess(halves)), error_of_sd
    return np.array([mean, sd, *interval(ordered, level), *diagnostics, *interval(ordered, other_level)])
