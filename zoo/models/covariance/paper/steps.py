"""One sweep of the paper's sampler: the gaps, steps 1 to 11 of `appendix.py`, and then the mean."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from zoo.models.covariance.layout import Candidates, Layout
from zoo.models.covariance.paper import appendix, means
from zoo.models.covariance.paper.conditionals import exact_step
from zoo.models.covariance.paper.notation import Notation
from zoo.models.covariance.settings import RANDOM
from zoo.steps import CollapsedStep, GibbsStep, InverseGammaStep, KernelStep, NormalStep, Step

# The appendix asks that 20% to 40% of the proposals for lambda1 be accepted.
_LAMBDA1_ACCEPTANCE = 0.3
_LAMBDA1_FIRST_SCALE = 0.1


def scheme(
    layout: Layout,
    xi_conditional: Callable[..., Any] = appendix.xi_conditional,
    lambda1_log_density: Callable[..., float] = appendix.lambda1_log_density,
) -> list[Step]:
    """Return the sweep, in the current model. It leaves out the steps whose variables these priors lack.

    Parameters
    ----------
    layout : Layout
        Its priors must not be flat.
    xi_conditional, lambda1_log_density : callable, optional
        Other versions of the two misprinted conditionals, for a study of what the misprints do.
    """
    paper = Notation(layout)
    subjects = means.Subjects(paper)
    garps = layout.garps
    variances = layout.variances
    steps: list[Step] = []

    # Step 1
    for lag, blocks in paper.blocks_at.items():
        conditional = partial(xi_conditional, paper, lag)
        steps.append(exact_step("garp_candidate", conditional, f"garp_candidates_{lag}", np.s_[:, blocks]))

    # Steps 2 and 3
    if garps.count > 1:
        for lag, entries in paper.entries_at.items():
            conditional = partial(appendix.R_conditional, paper, lag)
            steps.append(exact_step("garp_label", conditional, f"garp_labels_{lag}", np.s_[:, entries]))
        steps.append(_sticks_step(paper, garps))

    # Step 4
    if layout.has_zeros:
        steps.append(exact_step("zero_chance", partial(appendix.eps_conditional, paper), "zero_chances"))

    # Step 5
    if layout.is_lognormal:
        conditional = partial(appendix.unused_omega_conditional, paper)
        steps.append(exact_step("log_variance_candidate", conditional, "unused_candidates"))
        draw = partial(appendix.draw_used_omega, paper)
        log_density = partial(appendix.omega_log_density, paper)
        steps.append(GibbsStep("log_variance_candidate", draw, log_density, name="used_candidates"))
    else:
        steps.append(exact_step("variance_candidate", partial(appendix.eta_conditional, paper), "variance_candidates"))

    # Steps 6 and 7
    if variances.count > 1:
        steps.append(exact_step("variance_label", partial(appendix.A_conditional, paper), "variance_labels"))
        steps.append(_sticks_step(paper, variances))

    # Steps 8 and 9
    steps.append(InverseGammaStep("slab_variance", partial(appendix.sigma2_conditional, paper)))
    steps.extend(_concentration_steps(paper, garps))

    # Step 10
    if layout.is_lognormal:
        steps.append(exact_step("psi", partial(appendix.psi_conditional, paper), "psi"))
        steps.append(InverseGammaStep("omega", partial(appendix.Omega_conditional, paper)))
    else:
        steps.append(exact_step("lambda2", partial(appendix.lambda2_conditional, paper), "lambda2"))
        walk = partial(appendix.walk_lambda1, partial(lambda1_log_density, paper))
        scales = np.array([_LAMBDA1_FIRST_SCALE])
        steps.append(KernelStep("lambda1", walk, scales, target=_LAMBDA1_ACCEPTANCE, name="lambdas"))

    # Step 11
    steps.extend(_concentration_steps(paper, variances))

    if layout.visits.has_mean:
        steps.append(_mean_step(subjects))
    return [means.ImputingSweep(subjects, steps, name="paper")]


def _sticks_step(paper: Notation, part: Candidates) -> Step:
    variables = [f"{part.name}_group_stick", f"{part.name}_entry_stick"]
    draw = partial(appendix.draw_sticks, paper, part)
    log_density = partial(appendix.sticks_log_density, paper, part)
    return GibbsStep(variables, draw, log_density, name=f"{part.name}_sticks")


def _concentration_steps(paper: Notation, part: Candidates) -> list[Step]:
    stick_of = {f"{part.name}_alpha": f"{part.name}_group_stick", f"{part.name}_beta": f"{part.name}_entry_stick"}
    steps: list[Step] = []
    for name, stick in stick_of.items():
        if part.count > 1 and paper.prior[name] == RANDOM:
            steps.append(exact_step(name, partial(appendix.concentration_conditional, paper, stick), name))
    return steps


def _mean_step(subjects: means.Subjects) -> Step:
    group_means = exact_step("mean_coefficient", partial(means.group_means_conditional, subjects), "mean")
    if not subjects.visits.covariates.names:
        return group_means
    covariates = NormalStep("covariate_coefficient", partial(means.covariates_marginal, subjects))
    return CollapsedStep(covariates, group_means, name="mean")
