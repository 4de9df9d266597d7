"""The declaration of `hiv-mixed`."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from zoo.errors import InputError, suggestion
from zoo.models.hiv import spec as family
from zoo.models.spec import Example, ModelSpec, Option, Options

EFFECTS = ("time", "space", "interaction")
ALL_EFFECTS = ",".join(EFFECTS)


def parse_effects(value: Any) -> str:
    """Return the value of --effects, which may be text with commas or a list, in the order of `EFFECTS`."""
    listed = value if isinstance(value, list | tuple | set) else str(value).split(",")
    words = {str(word).strip() for word in listed}
    if words <= {"none"}:
        return "none"
    unknown = sorted(words - set(EFFECTS))
    if unknown:
        hint = suggestion(unknown[0], EFFECTS)
        raise InputError(f"--effects cannot include '{unknown[0]}'. {hint} Or give 'none' alone.")
    return ",".join(effect for effect in EFFECTS if effect in words)


def fitted_effects(options: Options) -> list[str]:
    """Return the effects that the model has. --trend, --waves and --shocks take the place of the effect of time."""
    effects = [effect for effect in EFFECTS if effect in options["effects"]]
    if family.has_common_series(options) and "time" in effects:
        effects.remove("time")
    return effects


def needs_graph(options: Options) -> bool:
    return "space" in options["effects"] or "interaction" in options["effects"]


# The paper's Model 6 and all of its submodels.
SUBSETS = [parse_effects(subset) for size in (3, 2, 1, 0) for subset in combinations(EFFECTS, size)]

SPEC = ModelSpec(
    name="hiv-mixed",
    title="Space-time mixed model",
    question="How do rates differ between areas and over time, and what will each area's next rate be?",
    citation=family.CITATION,
    roles=tuple(replace(role, required=False) if role.name == "time" else role for role in family.ROLES),
    options=(
        Option(
            "effects", ALL_EFFECTS, "The random effects: any of time,space,interaction, or none.", parse=parse_effects
        ),
        Option(
            "first_period",
            "stationary",
            "The variance of the interaction in the first period: its stationary variance or, as in CARBayesST, the "
            "variance of one innovation.",
            choices=("stationary", "innovation"),
        ),
        family.WEIGHTS,
        family.lag_option(0),
        replace(
            family.LIKELIHOOD,
            help=f"{family.LIKELIHOOD.help} Use binomial for counts out of --exposure trials. With a single period the "
            "default is Poisson.",
            choices=("gaussian", "poisson", "binomial"),
            beyond_paper=("binomial",),
        ),
        *family.COUNT_OPTIONS,
        *family.SHARED_TERMS,
    ),
    priors=family.PRIORS,
    presets=family.PRESETS
    | {
        "poisson": family.PRESETS["poisson"] | {"tau2_shape": 2.0, "tau2_scale": 0.3},
        "map": {"sigma2_shape": 0.1, "sigma2_scale": 0.003, "tau2_shape": 0.1, "tau2_scale": 0.01},
    },
    examples=(
        Example(
            "shifting",
            "shifting_simulated.csv",
            "Simulated cases of a common infection in Florida's 67 counties, 2008-2015, with shifting rates",
            {"covariates": "pct_poverty + pct_uninsured"},
        ),
        *family.EXAMPLES,
        Example(
            "sids",
            "north_carolina_sids.csv",
            "Sudden infant deaths in North Carolina's 100 counties, 1974-1978 (Cressie; libpysal's sids2)",
            {"exposure": "births", "per": 1000},
        ),
    ),
    variables=family.VARIABLES
    | {
        "sigma2": "Residual variance of the log rate. With the Gaussian likelihood, it is a multiple of the Poisson "
        "variance",
        "tau2_time": "Variance of the period effects, alpha",
        "rho_time": "Correlation of alpha from one period to the next",
        "tau2_space": "Variance parameter of the area effects, phi",
        "lam_space": "Spatial dependence of phi, from 0 (independent areas) to 1 (intrinsic CAR)",
        "tau2_interaction": "Variance parameter of the space-time interaction, delta",
        "rho_interaction": "Correlation of delta from one period to the next",
        "lam_interaction": "Spatial dependence of delta",
        "alpha": "Each period's effect on the log rate in all areas",
        "phi": "Each area's effect in all periods",
        "delta": "The space-time interaction: the effect of each area in each period",
    },
    cases=(
        {"effects": ALL_EFFECTS, "weights": "expected"},
        {"effects": "space,interaction", "weights": "expected"},
        {"effects": "space", "weights": "expected"},
        {"effects": "none", "weights": "expected"},
        {"effects": "time,interaction", "weights": "observed", "first_period": "innovation"},
        {"effects": ALL_EFFECTS, "likelihood": "poisson"},
        {"effects": "time,space", "likelihood": "poisson"},
        {"effects": "interaction", "likelihood": "poisson"},
        {"effects": "time", "likelihood": "poisson"},
        {"effects": "space,interaction", "likelihood": "binomial"},
        *family.SHARED_TERM_CASES,
    ),
    prepare="zoo.models.hiv.mixed.data:prepare",
    adapt="zoo.models.hiv.mixed.data:adapt",
    model="zoo.models.hiv.mixed.model:build",
    simulate="zoo.models.hiv.mixed.simulate:simulate",
    review=family.REVIEW,
    migrate=family.MIGRATE,
    needs_graph=needs_graph,
    scored=family.SCORED,
    tables=family.TABLES,
    robust=family.ROBUST,
    robust_for=family.ROBUST_FOR,
    choose_preset=family.choose_preset,
)
