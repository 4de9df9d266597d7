"""The posterior predictive distribution of a latent Gaussian model, at the fitted rows or at new ones.

Every result is a (draw, row) array, and a linear predictor leaves out the likelihood's offset. A call costs only what
its rows cost, so any number of rows can be worked through in `batches`.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from zoo.latent.effects import ObservationNoise
from zoo.latent.likelihoods import BinomialLikelihood, CountLikelihood, Likelihood
from zoo.latent.model import LatentGaussianModel
from zoo.latent.products import ALL_ROWS, Rows, multiply, variables_of
from zoo.latent.terms import Term
from zoo.numerics import poisson
from zoo.steps.base import Values

# A batch has about this many values, which is 8 MB in each (draw, row) array.
VALUES_PER_BATCH = 1_000_000


class FittedRows:
    """Predicts the rows that were fitted.

    Parameters
    ----------
    latent : LatentGaussianModel
    """

    def __init__(self, latent: LatentGaussianModel) -> None:
        self.latent = latent
        self._designs = [sparse.csr_array(term.design) for term in latent.terms]

    def predictor(
        self, draws: Values, rows: Rows = ALL_ROWS, with_noise: bool = True, without: Collection[Term] = ()
    ) -> np.ndarray:
        """Return the linear predictor.

        Parameters
        ----------
        draws : dict
        rows : slice or array of int
        with_noise : bool
            Whether to include any observation noise.
        without : collection of Term
            Terms to leave out.
        """
        noise = self.latent.noise if with_noise else None
        if noise is not None and noise.is_predictor and not without:
            return draws[noise.name][:, rows].copy()

        predictor = self._sum_of([term for term in self.latent.terms if term not in without], draws, rows)
        if noise is not None:
            predictor += draws[noise.name][:, rows]
            if noise.is_predictor:
                predictor -= self._sum_of(self.latent.terms, draws, rows)
        return predictor

    def mean(self, draws: Values, rows: Rows = ALL_ROWS) -> np.ndarray:
        """Return the expected observations, given the fitted effects and noise."""
        return self.latent.likelihood.take(rows).mean(self.predictor(draws, rows), draws)

    def replicate(self, draws: Values, rng: np.random.Generator, rows: Rows = ALL_ROWS) -> np.ndarray:
        """Draw the observations again, given the fitted effects and noise. No count is suppressed."""
        return self.latent.likelihood.take(rows).draw(self.predictor(draws, rows), draws, rng)

    def _sum_of(self, terms: Collection[Term], draws: Values, rows: Rows) -> np.ndarray:
        n_draws = len(variables_of(self.latent.terms[0], draws)[0])
        n_rows = len(self.latent.likelihood.value[rows])
        total = np.zeros((n_draws, n_rows), order="F")  # The order in which `multiply` gives its products.
        for term, design in zip(self.latent.terms, self._designs, strict=True):
            if term not in terms:
                continue
            if term.is_predictor:
                total[:] = 0.0
            total += multiply(design[rows], variables_of(term, draws))
        return total


class NewRows:
    """Predicts any rows, which may have groups, times or areas that the fit has not seen.

    Parameters
    ----------
    effects : sequence
        What each term gives for the new rows. Effects that the fit has not seen are drawn once, so all rows share them.
    likelihood : Likelihood
        The offsets, trials or weights of the new rows. The observed values are not read.
    draws : dict
    noise : ObservationNoise, optional
        Each new row gets new noise.
    """

    def __init__(
        self, effects: Sequence[Any], likelihood: Likelihood, draws: Values, noise: ObservationNoise | None = None
    ) -> None:
        self.effects = list(effects)
        self.likelihood = likelihood
        self.draws = draws
        self._noise_sd = None if noise is None else np.sqrt(noise.scale.variance(draws))[:, None]

    def predictor(self, rows: Rows = ALL_ROWS) -> np.ndarray:
        """Return the linear predictor, without any observation noise."""
        first, *others = self.effects
        predictor = multiply(first.design[rows], [first.values])
        for effect in others:
            predictor += multiply(effect.design[rows], [effect.values])
        return predictor

    def mean(self, rows: Rows = ALL_ROWS) -> np.ndarray:
        """Return the expected observations, averaged over any observation noise."""
        likelihood = self.likelihood.take(rows)
        predictor = self.predictor(rows)
        sd = self._noise_sd
        if sd is None or not isinstance(likelihood, CountLikelihood):
            return likelihood.mean(predictor, self.draws)

        # Under the log link the mean is that of a lognormal distribution. The logit link needs quadrature.
        if not isinstance(likelihood, BinomialLikelihood):
            return likelihood.mean(predictor + sd**2 / 2, self.draws)
        mean = np.zeros_like(predictor)
        for node, weight in zip(poisson.NODES, poisson.WEIGHTS / poisson.WEIGHTS.sum(), strict=True):
            mean += weight * likelihood.mean(predictor + sd * node, self.draws)
        return mean

    def outcomes(self, rows: Rows, rng: np.random.Generator) -> np.ndarray:
        """Draw new observations, as floats."""
        likelihood = self.likelihood.take(rows)
        predictor = self.predictor(rows)
        if self._noise_sd is not None:
            predictor += self._noise_sd * rng.standard_normal(predictor.shape[::-1]).T

        outcomes = likelihood.draw(predictor, self.draws, rng).astype(float)
        if isinstance(likelihood, CountLikelihood) and outcomes.max(initial=0) > poisson.LARGEST_MEAN / 2:
            # The generator caps so large a mean, beside which the sampling noise of a count does not matter.
            mean = likelihood.mean(predictor, self.draws)
            return np.where(mean > poisson.LARGEST_MEAN, mean, outcomes)
        return outcomes


def batches(n_rows: int, n_draws: int) -> Iterator[slice]:
    """Cut the rows into consecutive slices whose (draw, row) arrays take bounded memory."""
    size = max(VALUES_PER_BATCH // n_draws, 1)
    for start in range(0, n_rows, size):
        yield slice(start, min(start + size, n_rows))


def group_sums(
    group: np.ndarray, n_draws: int, simulate: Callable[[np.ndarray], dict[str, np.ndarray]]
) -> Iterator[dict[str, np.ndarray]]:
    """Add up draws over each group of rows, in bounded memory.

    Parameters
    ----------
    group : (row,) array of int
    n_draws : int
    simulate : callable
        Takes the indices of some rows, and returns (draw, row) arrays by name.

    Yields
    ------
    dict of (draw, group) arrays
        The sums of those arrays, for a few groups at a time and in the order of the groups.
    """
    order = np.argsort(group, kind="stable")
    carried_over: dict[str, np.ndarray] = {}
    for batch in batches(len(order), n_draws):
        rows = order[batch]
        sums = simulate(rows)
        group_starts = np.flatnonzero(np.diff(group[rows], prepend=-1))
        if len(group_starts) < len(rows):
            sums = {name: np.add.reduceat(values, group_starts, axis=1) for name, values in sums.items()}
        for name, values in carried_over.items():
            sums[name][:, 0] += values

        # A group that goes on in the next batch is held back.
        carried_over = {}
        is_unfinished = batch.stop < len(order) and group[order[batch.stop]] == group[rows[-1]]
        if is_unfinished:
            carried_over = {name: values[:, -1] for name, values in sums.items()}
            sums = {name: values[:, :-1] for name, values in sums.items()}
        if len(group_starts) > 1 or not is_unfinished:
            yield sums
