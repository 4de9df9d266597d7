"""The declaration of `hiv-svar`."""

from zoo.models.hiv import spec as family
from zoo.models.spec import ModelSpec, Option, Options

RHO_FORMS = ("spatial", "independent", "common")


def needs_graph(options: Options) -> bool:
    return options["rho"] == "spatial"


SPEC = ModelSpec(
    name="hiv-svar",
    title="Spatially varying autoregression",
    question="From counts by area and period, what will each area's next rate be?",
    citation=family.CITATION,
    roles=family.ROLES,
    options=(
        Option(
            "rho",
            "spatial",
            "How the autoregressive coefficient varies: smoothly between neighbours, independently between areas, or "
            "not at all.",
            choices=RHO_FORMS,
        ),
        family.WEIGHTS,
        family.lag_option(1),
        family.LIKELIHOOD,
        *family.COUNT_OPTIONS,
        *family.SHARED_TERMS,
    ),
    priors=family.PRIORS,
    presets=family.PRESETS,
    examples=family.EXAMPLES,
    variables=family.VARIABLES
    | {
        "sigma2": "Innovation variance of the log rate. With the Gaussian likelihood, it is a multiple of the Poisson "
        "variance",
        "tau2": "Variance of the spatial field W, which determines rho",
        "lam": "Spatial dependence of W, from 0 (independent areas) to 1 (intrinsic CAR)",
        "rho": "Each area's autoregressive coefficient (persistence), 2 Phi(W) - 1",
        "log_rate": "The underlying log rate of each area and period, with the Poisson likelihood",
    },
    cases=(
        {"rho": "spatial", "weights": "expected"},
        {"rho": "independent", "weights": "observed"},
        {"rho": "common", "weights": "expected"},
        *({"rho": rho, "likelihood": "poisson"} for rho in RHO_FORMS),
        *family.SHARED_TERM_CASES,
    ),
    prepare="zoo.models.hiv.data:prepare",
    model="zoo.models.hiv.svar.model:build",
    simulate="zoo.models.hiv.svar.simulate:simulate",
    review=family.REVIEW,
    migrate=family.MIGRATE,
    needs_graph=needs_graph,
    scored=family.SCORED,
    tables=family.TABLES,
    robust=family.ROBUST,
    robust_for=family.ROBUST_FOR,
    choose_preset=family.choose_preset,
)
