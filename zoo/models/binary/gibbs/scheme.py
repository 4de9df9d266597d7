"""The steps of `gibbs`, in order.

The paper's m and d_w are integrated out throughout, so a binomial row costs no more than a Bernoulli row. A step is
listed here by its name in the sampler statistics. A cluster's *level* is its random intercept, and its *label* is its
component, the paper's d_u. Each step is a compiled move, whose arguments and result `zoo.numerics.sweep` describes.

With random intercepts alone (`steps`):

components
    Conjugate draws of the labels, and of the components' variances, means and weights, as in the paper.
shift
    A generalised Gibbs step (Liu and Sabatti 2000, "Generalised Gibbs sampler and multigrid Monte Carlo for Bayesian
    computation") along the line on which the intercept and the mixture's mean are confounded.
levels
    Random-walk Metropolis for each cluster's level.
coefficients
    Hamiltonian Monte Carlo for beta, with the levels partially non-centred (Papaspiliopoulos, Roberts and Sköld 2007,
    "A general framework for the parametrization of hierarchical models").
overall_sd
    Slice sampling of the overall SD given the components (Neal 2003, "Slice sampling").
stretch
    A non-centred random walk for the SD of the levels.
separated
    Slice sampling of beta along each direction of separation, if the data have any.
collapsed
    A joint update of all the parameters, proposed with the levels integrated out by quadrature (the surrogate
    transitions of Liu 2001, "Monte Carlo Strategies in Scientific Computing"). It does most of the mixing, and is left
    out only if the clusters are too large for the grid.

`overall_sd` and `stretch` are left out if the prior has no overall SD. With many clusters, `collapsed` does the work of
`components` and `levels`, so those two are made in only some sweeps.

With random slopes (`steps_with_slopes`), `shift`, `overall_sd` and `separated` are joined by:

translate
    A generalised Gibbs step for the part of beta that the clusters' effects can absorb.
covariance
    Random-walk Metropolis for the slopes' SDs and correlations, in the centred parametrisation.
regroup
    Independence Metropolis for the levels, which lets a cluster change component. It alternates with Metropolis steps
    for the components, which the paper's conditionals propose.
hamiltonian
    Non-centred Hamiltonian Monte Carlo for everything but the weights. It does most of the mixing.
"""

import numpy as np

from zoo.models.binary.gibbs import components, moves
from zoo.models.binary.gibbs.collapsed import update_collapsed
from zoo.models.binary.gibbs.inputs import SamplerInputs
from zoo.models.binary.gibbs.slopes import hamiltonian
from zoo.models.binary.gibbs.slopes import moves as slope_moves
from zoo.models.binary.gibbs.slopes.inputs import first_hamiltonian_scales, make_slope_data
from zoo.models.spec import Priors
from zoo.numerics.jit import Array
from zoo.steps import Step
from zoo.steps.compiled import Program

# The best scale for a random walk on a standard normal (Gelman, Roberts and Gilks 1996).
RANDOM_WALK_SCALE = 2.4

# The first scales of the collapsed move's proposals of the kinds `MIXTURE`, `COEFFICIENTS` and `RESCALE`.
COLLAPSED_SCALES = (0.7, 1.0, 0.1)


def steps(inputs: SamplerInputs) -> list[Step]:
    """Return the steps for a model with random intercepts alone, in the current `pm.Model`."""
    step = Program(inputs.data, inputs.state, variables=inputs.variables, log_jacobian=inputs.log_jacobian).step
    parametrisation = inputs.parametrisation
    beta = parametrisation.beta_variable
    level = parametrisation.level_variable
    mixture = parametrisation.mixture_variables

    scheme: list[Step] = [
        step(components.update_components, *mixture, level, name="components"),
        step(components.shift_intercept, beta, parametrisation.mean_variable, name="shift"),
        step(moves.update_levels, level, name="levels", scales=RANDOM_WALK_SCALE),
        step(moves.update_coefficients, beta, level, name="coefficients", scales=1.0, target=0.85, hamiltonian=True),
    ]
    if parametrisation.scaled:
        scheme.append(step(components.update_overall_sd, *mixture, name="overall_sd"))
        scheme.append(step(moves.stretch_levels, *mixture, level, name="stretch", scales=RANDOM_WALK_SCALE))
    if len(inputs.data.separating):
        scheme.append(step(moves.slice_along_separation, beta, name="separated"))
    if inputs.quadrature.resolves_all:
        scheme.append(
            step(update_collapsed, beta, *mixture, level, name="collapsed", scales=COLLAPSED_SCALES, target=0.3)
        )
    return scheme


def steps_with_slopes(inputs: SamplerInputs, mapping: Array, priors: Priors) -> list[Step]:
    """Return the steps for a model with random slopes on the terms x @ `mapping`, in the current `pm.Model`."""
    data = make_slope_data(inputs, mapping, priors)
    step = Program(data, inputs.state, variables=inputs.variables, log_jacobian=inputs.log_jacobian).step
    parametrisation = inputs.parametrisation
    beta = parametrisation.beta_variable
    level = parametrisation.level_variable
    mixture = parametrisation.mixture_variables
    covariance = ["slope_scale", "slope_partial"]

    n_slopes = mapping.shape[1]
    n_partials = n_slopes * (n_slopes + 1) // 2
    covariance_scales = np.full(n_slopes + n_partials, len(inputs.outcomes.units) ** -0.5)

    scheme: list[Step] = [
        step(slope_moves.translate, beta, level, "slope_score", name="translate"),
        step(slope_moves.update_covariance, *covariance, "slope_score", name="covariance", scales=covariance_scales),
        step(slope_moves.regroup, beta, *mixture, level, *covariance, name="regroup"),
        step(slope_moves.shift_intercept, beta, parametrisation.mean_variable, name="shift"),
        step(
            hamiltonian.update_jointly,
            *[beta, *mixture, level, *covariance, "slope_score"],
            name="hamiltonian",
            scales=first_hamiltonian_scales(inputs, data),
            target=hamiltonian.TARGET_RATE,
            statistic="steering",
            hamiltonian=True,
        ),
    ]
    if parametrisation.scaled:
        scheme.append(step(slope_moves.update_overall_sd, *mixture, name="overall_sd"))
    if len(inputs.data.separating):
        scheme.append(step(slope_moves.slice_along_separation, beta, name="separated"))
    return scheme
