"""The `gibbs` scheme: a partially collapsed Gibbs sampler (van Dyk and Park 2008).

`model/definition.py` has the model. The slab is the normal part of the prior of a GARP's candidate, and a candidate is
unused if no label points to it. Dropout is integrated out exactly. A sweep imputes the gaps, which are the visits
missed before a subject's last one (`imputation`), and then takes these steps:

1. The mean's coefficients are drawn jointly from their normal conditional (`means`).
2. The GARPs' labels and zeros are drawn with the candidates' values integrated out, by the Savage-Dickey density ratio
   (Dickey 1971). The values are then drawn jointly (`collapsed`).
3. Under `lag-block`, a Metropolis move reflects the first two candidates at each lag (`reflection`).
4. The slab's variance and the probabilities of zero are drawn with the unused candidates integrated out (`garps`).
5. The GARPs' stick-breaking weights get a collapsed update and a non-centred one (Papaspiliopoulos, Roberts and Skold
   2007; `sticks`), and label-switching moves (Papaspiliopoulos and Roberts 2008; `reordering`).
6. The variances' candidates and hyperparameters are updated with the unused candidates integrated out, by slice
   sampling (Neal 2003) where they are not conjugate (`variances`).
7. The variances' weights are updated as in step 5, and their labels are drawn (`variances`).

These numbers are not the paper's. Step 2 replaces the paper's steps 1 and 2, step 4 its 4 and 8, step 5 its 3 and 9,
step 6 its 5 and 10, and step 7 its 6, 7 and 11. The flat priors need only step 1 and an exact draw of the covariance
(`flat`).

Each move returns `change`, the change in the log density, by which the move is checked (see `zoo.numerics.sweep`).
"""

from collections.abc import Collection

from zoo.models.covariance.gibbs import collapsed, flat, garps, imputation, means, reflection, sticks, variances
from zoo.models.covariance.gibbs.packing import StateBuilder, build_data
from zoo.models.covariance.layout import Layout
from zoo.steps import Step
from zoo.steps.compiled import Program

_STICK_VARIABLES = ("label", "group_stick", "entry_stick", "alpha", "beta")
_FIRST_SCALES = [0.5] * len(sticks.DIRECTIONS)


def scheme(layout: Layout, free: Collection[str]) -> list[Step]:
    """Return the steps of one sweep, in the current model, whose free variables have the names in `free`."""
    program = Program(
        build_data(layout), StateBuilder(layout), before=[imputation.impute_gaps], after=[imputation.forget_gaps]
    )

    def existing(*names: str) -> list[str]:
        return [name for name in names if name in free]

    steps: list[Step] = []
    if layout.visits.has_mean:
        steps.append(program.step(means.mean, *existing("mean_coefficient", "covariate_coefficient")))
    if layout.is_flat:
        return [*steps, program.step(flat.wishart, "garp_candidate", "variance_candidate")]

    steps.append(program.step(collapsed.garp_block, *existing("garp_candidate", "garp_label")))
    if layout.garp_prior == "lag-block" and layout.garps.count >= reflection.FEWEST_CANDIDATES:
        steps.append(program.step(reflection.reflect, "garp_candidate", "garp_label", "garp_entry_stick"))
    steps.append(program.step(garps.garp_hyperparameters, *existing("slab_variance", "zero_chance", "garp_candidate")))
    if layout.garps.count > 1:
        names = existing(*(f"garp_{name}" for name in _STICK_VARIABLES), "garp_candidate")
        steps.append(program.step(garps.garp_weights, *names, scales=_FIRST_SCALES))

    if layout.is_lognormal:
        candidate = "log_variance_candidate"
        steps.append(program.step(variances.lognormal_block, candidate, "psi", "omega"))
    else:
        candidate = "variance_candidate"
        steps.append(program.step(variances.inverse_gamma_block, candidate, "lambda1", "lambda2"))
    if layout.variances.count > 1:
        names = existing(*(f"variance_{name}" for name in _STICK_VARIABLES), candidate)
        steps.append(program.step(variances.variance_weights, *names, scales=_FIRST_SCALES))
    return steps
