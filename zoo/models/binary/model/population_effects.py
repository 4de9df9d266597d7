"""The marginal coefficients and the average risk differences, as one PyTensor operator."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from zoo.models.binary import population
from zoo.models.binary.data import Outcomes
from zoo.models.binary.data.contrasts import make_contrasts
from zoo.models.binary.link_function import Link
from zoo.numerics.jit import Array


class PopulationEffects(Op):
    """Computes the effects in the population from beta, the weights, means and variances, and any `slope_factor`.

    The first output is the least-squares projection of F_w^-1(population probability) on the design. The second is each
    contrast's risk difference. Both weight the rows by their trials.

    Parameters
    ----------
    link : Link
    outcomes : Outcomes
    average_slopes : bool
        Whether a curve's risk difference is its average slope, as in runs of format 1.
    """

    def __init__(self, link: Link, outcomes: Outcomes, average_slopes: bool) -> None:
        _, rows, profile = np.unique(outcomes.profile, return_index=True, return_inverse=True)
        self.link = link
        self.x = outcomes.distinct_x[outcomes.design_row[rows]]
        self.contrasts = make_contrasts(outcomes.design, outcomes.columns.iloc[rows], average_slopes)
        self.row_weights = np.bincount(profile, outcomes.trials) / outcomes.trials.sum()

        weighted_x = self.x.T * self.row_weights
        self.projection = np.linalg.solve(weighted_x @ self.x, weighted_x)

        if outcomes.slopes:
            # The slopes' terms, for the rows in the order of `_predictors`.
            mapping = outcomes.slopes.mapping
            z = self.x @ mapping
            versions = [z]
            for contrast in self.contrasts:
                versions += [z + change @ mapping[contrast.columns] for change in contrast.changes]
            self.z = np.vstack(versions)

    def make_node(self, *inputs: Any) -> Apply:
        marginal = pt.vector(shape=(self.x.shape[1],))
        risk_differences = pt.vector(shape=(len(self.contrasts),))
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], [marginal, risk_differences])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        beta, weight, mean, variance, *slope_factor = inputs
        n_rows = len(self.x)
        eta = self._predictors(beta)

        if slope_factor:
            centre = weight @ mean
            factor = np.ascontiguousarray(slope_factor[0])
            probability, marginal_eta = population.marginalise_with_slopes(
                self.link, weight, mean - centre, variance, factor, eta + centre, self.z, n_rows
            )
        else:
            probability, marginal_eta = population.marginalise(self.link, weight, mean, variance, eta, n_rows)

        risk_after, risk_before = (probability[n_rows:].reshape(-1, n_rows) @ self.row_weights).reshape(-1, 2).T
        steps = np.array([contrast.step for contrast in self.contrasts])

        marginal, risk_differences = outputs
        marginal[0] = self.projection @ marginal_eta
        risk_differences[0] = (risk_after - risk_before) / steps

    def _predictors(self, beta: Array) -> Array:
        """Return x' beta for the rows as they are, and then for the rows after and before each contrast."""
        eta = np.empty((1 + 2 * len(self.contrasts), len(self.x)))
        eta[0] = self.x @ beta
        for contrast, pair in zip(self.contrasts, eta[1:].reshape(-1, 2, len(self.x)), strict=True):
            np.dot(contrast.changes.reshape(pair.size, -1), beta[contrast.columns], out=pair.reshape(-1))
            pair += eta[0]
        return eta.ravel()
