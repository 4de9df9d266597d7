"""Two conditionals of `grouped-covariance` as the appendix prints them. They are wrong, and serve the risk study."""

from collections.abc import Collection
from typing import Any

import numpy as np

from zoo.models.covariance import paper
from zoo.models.covariance.model import GroupedCovariance
from zoo.models.covariance.paper import appendix
from zoo.models.covariance.paper.conditionals import ZeroOrNormal
from zoo.models.covariance.paper.notation import Notation
from zoo.steps import Step
from zoo.steps.base import Values


def printed_lambda1_log_density(notation: Notation, values: Values) -> float:
    """Erratum 1: step 10 with lambda2 to the power -lambda1 p H, where it should be +lambda1 p H."""
    correct_term = values["lambda1"] * values["variance_candidate"].size * np.log(values["lambda2"])
    return appendix.lambda1_log_density(notation, values) - 2 * correct_term


def printed_xi_conditional(notation: Notation, lag: int, values: Values) -> ZeroOrNormal:
    """Erratum 4: step 1 of A2.3 with sigma*^2 / sigma^2 in the odds, where it should be sigma* / sigma."""
    correct = appendix.xi_conditional(notation, lag, values)
    assert isinstance(correct, ZeroOrNormal)
    return correct._replace(log_odds=correct.log_odds + 0.5 * np.log(correct.variance / values["slab_variance"]))


def scheme(model: GroupedCovariance, errata: Collection[int]) -> list[Step]:
    """Return the `paper` scheme, with those of the `errata` put back that concern the model's priors."""
    printed: dict[str, Any] = {}
    if 1 in errata:
        printed["lambda1_log_density"] = printed_lambda1_log_density
    if 4 in errata and model.options["garp_prior"] == "lag-block":
        printed["xi_conditional"] = printed_xi_conditional
    with model.pymc:
        return paper.scheme(model.layout, **printed)
