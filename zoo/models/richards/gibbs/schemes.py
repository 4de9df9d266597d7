"""The steps of the `gibbs` schemes. `zoo.numerics.sweep` says what a compiled move is.

Both schemes are partially collapsed Gibbs samplers (van Dyk and Park 2008, "Partially collapsed Gibbs samplers").

With independent errors:

- `curves` updates each unit's (theta2, theta3, xi) jointly by Metropolis-Hastings, with theta0, theta1, alpha and beta
  integrated out, and then draws those. It also moves the units that have the same covariates together, given their
  theta0. The proposals are Crank-Nicolson steps within a Gauss-Newton approximation (`independent/ridge.py`), and
  draws from the prior. This replaces steps 1, 2, 3, 5 and 6 of the paper.
- `sigma2` is an exact draw, the paper's step 4.

With --errors drift:

- `levels` updates each unit's knots and weekday effects by Hamiltonian Monte Carlo.
- `dispersion` is a random-walk Metropolis update, and `variances` are exact draws.
- `variances_and_levels` updates each of those variances again by Metropolis-Hastings, jointly with the knots and the
  weekday effects. It mixes well where the counts are small, and the exact draws do not.
- `curves` updates each unit's curve by Metropolis-Hastings with alpha and beta integrated out: first under fixed
  levels (a centred update), and then with the levels carried along (a partially non-centred update; Papaspiliopoulos,
  Roberts and Sköld 2007, "A general framework for the parametrization of hierarchical models"). The centred update
  also integrates sigma2_drift out and redraws it. Only units with few or very noisy counts get the second update.

With pooling, both schemes then update the population:

- `shrinkage` slice samples tau and lam with beta and sigma2_theta integrated out, and then draws those. Without
  covariates, the exact draw `sigma2_theta` takes its place. This replaces steps 7, 8 and 9 of the paper.
- `trade_scales` rescales tau against lam, which leaves the prior variances of beta as they are.
- `all_units` shifts or stretches one theta in all the units together with its hyperparameters. This non-centred update
  crosses the funnel that forms where the units hardly differ. Under --errors drift, it moves only theta2 and theta3 in
  this way, and theta1 follows them.
"""

from functools import partial

import numpy as np

from zoo.models.richards.curve import THETAS
from zoo.models.richards.data.series import Series
from zoo.models.richards.departures import Departures
from zoo.models.richards.gibbs import horseshoe, regression
from zoo.models.richards.gibbs.drift import curves as drift_curves
from zoo.models.richards.gibbs.drift import joint, levels, proposals, variances
from zoo.models.richards.gibbs.drift import state as drift_state
from zoo.models.richards.gibbs.independent import curves, noise
from zoo.models.richards.gibbs.independent import state as independent_state
from zoo.models.richards.priors import CurvePriors
from zoo.models.richards.rough import RoughFit
from zoo.models.spec import Priors
from zoo.steps import Step
from zoo.steps.compiled import Program

# The acceptance rate to which the step size of HMC is tuned, as in PyMC.
HMC_ACCEPTANCE = 0.8

# Before tuning, `all_units` stretches by about this much on the log scale.
FIRST_STRETCH = 0.1


def independent_scheme(series: Series, rough: RoughFit, priors: CurvePriors) -> list[Step]:
    """Return the steps for the model with independent errors, which must be the current model."""
    data = independent_state.build_data(series, rough, priors)
    program = Program(data, partial(independent_state.build_state, data))
    coefficients = _coefficients(series, priors)
    curve_variables = [*THETAS, "xi", "theta0"] if priors.has_theta0 else [*THETAS, "xi"]
    curve_scales = np.full(curves.PROPOSALS * (len(data.population.block_starts) - 1), 0.5)

    steps: list[Step] = [
        program.step(curves.update_curves, *curve_variables, *coefficients, name="curves", scales=curve_scales),
        program.step(noise.draw_sigma2, "sigma2", name="sigma2"),
    ]
    if not priors.pooled:
        return steps

    # The scales of a stretch and of a shift, for each theta in turn.
    joint_scales = np.ravel([(FIRST_STRETCH, 0.01 * scale) for scale in priors.scale[:, 0]])
    joint_variables = [*THETAS, *_hyperparameters(series)]
    return [
        *steps,
        *_population_steps(program, series),
        program.step(curves.move_all_units, *joint_variables, name="all_units", scales=joint_scales),
    ]


def drift_scheme(departures: Departures, rough: RoughFit, curve_priors: CurvePriors, priors: Priors) -> list[Step]:
    """Return the steps for the model of --errors drift, which must be the current model."""
    series = departures.series
    data = drift_state.build_data(departures, rough, curve_priors, priors)
    program = Program(data, partial(drift_state.build_state, departures))
    n_units = len(series.units)
    span = rough.span[0]

    weekday = ["weekday"] if departures.counts.daily else []
    variance_variables = ["sigma2_drift", "sigma2_weekday"] if departures.counts.daily else ["sigma2_drift"]
    curve_variables = [*THETAS, "xi", "shock", "sigma2_drift", *weekday, *_coefficients(series, curve_priors)]
    # Each block has one set of scales for its centred update, and another for its non-centred update.
    scale_sets = 2 * (len(data.population.block_starts) - 1)

    steps: list[Step] = [
        program.step(
            levels.update_levels,
            "shock",
            *weekday,
            name="levels",
            scales=np.full(n_units, 0.4),
            target=HMC_ACCEPTANCE,
            hamiltonian=True,
        ),
        program.step(variances.update_dispersion, "dispersion", name="dispersion", scales=np.full(n_units, 0.5)),
        program.step(variances.draw_variances, *variance_variables, name="variances"),
        program.step(
            joint.update_variances_and_levels,
            *variance_variables,
            "shock",
            *weekday,
            name="variances_and_levels",
            scales=np.ones(n_units * len(variance_variables)),
        ),
        program.step(
            drift_curves.update_curves,
            *curve_variables,
            name="curves",
            scales=np.tile(proposals.first_scales(span), scale_sets),
            target=np.tile(proposals.acceptance_targets(), scale_sets),
        ),
    ]
    if not curve_priors.pooled:
        return steps

    # The scales of a stretch and of a shift, for log theta2 and then for theta3.
    joint_scales = [FIRST_STRETCH, 0.03, FIRST_STRETCH, 0.005 * span]
    joint_variables = [*THETAS, "shock", *_hyperparameters(series)]
    return [
        *steps,
        *_population_steps(program, series),
        program.step(drift_curves.move_all_units, *joint_variables, name="all_units", scales=joint_scales),
    ]


def _population_steps(program: Program, series: Series) -> list[Step]:
    if not series.covariates:
        return [program.step(regression.draw_sigma2_theta, "sigma2_theta", name="sigma2_theta")]
    return [
        program.step(horseshoe.update_shrinkage, "sigma2_theta", "beta", "tau", "lam", name="shrinkage"),
        program.step(horseshoe.trade_scales, "tau", "lam", name="trade_scales", scales=np.full(3, 0.3)),
    ]


def _coefficients(series: Series, priors: CurvePriors) -> list[str]:
    """The regression coefficients that the model has."""
    if not priors.pooled:
        return []
    return ["alpha", "beta"] if series.covariates else ["alpha"]


def _hyperparameters(series: Series) -> list[str]:
    """The variables that move with the thetas of all the units."""
    return ["alpha", "sigma2_theta", "beta"] if series.covariates else ["alpha", "sigma2_theta"]
