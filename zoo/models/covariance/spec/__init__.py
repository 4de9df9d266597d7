from zoo.models.covariance.spec import settings
from zoo.models.covariance.spec.settings import FLAT, GROUPING, NAIVE, RANDOM, VARIANCE_PRIORS
from zoo.models.spec import Example, ModelSpec, Option, Prior, Role

SPEC = ModelSpec(
    name="grouped-covariance",
    title="Covariances of several small groups",
    question="How do a trial's arms differ at each visit, in their means and in how repeated measures vary?",
    citation="Gaskins and Daniels (2013). A nonparametric prior for simultaneous covariance estimation. Biometrika.",
    roles=(
        Role(
            "unit",
            "The subject's id.",
            ("id", "subject", "unit", "patient", "animal", "chick", "cow"),
            fallbacks=("usubjid", "subjid"),
        ),
        Role(
            "time",
            "The visit. Subjects must share one schedule.",
            ("time", "visit", "week", "month", "day"),
            fallbacks=("avisit",),
        ),
        Role("response", "The measurement.", ("y", "response", "outcome", "value", "score", "weight")),
        Role(
            "group",
            "The subject's group, or several columns as a*b.",
            ("group", "arm"),
            False,
            product=True,
            fallbacks=("armcd", "trt01p", "trtp"),
        ),
    ),
    options=(
        Option(
            "reference",
            "",
            "The group that the others are compared with; if empty, a placebo.",
            parse=settings.parse_label,
        ),
        Option(
            "visits",
            "",
            "The visits in order, as Pre,Mid,Post, if their labels do not give it.",
            parse=settings.parse_visits,
        ),
        Option("garp_prior", "lag-block", "The prior for regressions on earlier times.", GROUPING + NAIVE + FLAT),
        Option("variance_prior", VARIANCE_PRIORS[0], "The prior for innovation variances.", VARIANCE_PRIORS),
        Option(
            "mean",
            "group-time",
            "Each group's mean: group-time, zero, constant, linear, quadratic, cubic or poly:K.",
            parse=settings.parse_mean,
        ),
        Option("garp_candidates", 30, "How many values a GARP chooses from (H).", minimum=2),
        Option("variance_candidates", 30, "How many values an innovation variance chooses from (H).", minimum=2),
    ),
    priors=(
        Prior("slab_shape", 0.1, "The variance of the GARPs that are not zero is inverse-gamma with this shape"),
        Prior("slab_scale", 0.1, "and this scale."),
        Prior("zero_a", 1.0, "A candidate's chance of being zero is Beta(this,", settings.by_lag),
        Prior("zero_b", 1.0, "and this). Either may list one value for each lag.", settings.by_lag),
        Prior("stick_shape", 1.0, "Each stick-breaking parameter is gamma with this shape"),
        Prior("stick_rate", 1.0, "and this rate,"),
        *(
            Prior(f"{part}_{name}", RANDOM, "unless it is fixed at a number here.", settings.positive_or_random)
            for part in ("garp", "variance")
            for name in ("alpha", "beta")
        ),
        Prior("lambda_shape", 1.0, "The inverse-gamma candidates' two parameters are gamma with this shape"),
        Prior("lambda_rate", 1.0, "and this rate."),
        Prior("rho", 0.75, "The correlation of log-normal candidates at adjacent times.", settings.correlation),
        Prior("omega_shape", 0.1, "Their log's variance, Omega, is inverse-gamma with this shape"),
        Prior("omega_scale", 0.1, "and this scale."),
        Prior("psi_variance", 1000.0, "Their log's mean is N(0, this times Omega)."),
        Prior("mean_sd", 100.0, "The mean's coefficients, on the scaled data, are normal with this SD."),
        Prior("flat_subjects", 1e-9, "The flat priors count as this many subjects with identity covariance."),
    ),
    presets={
        "paper": {},
        "moderate": {
            "slab_shape": 6.0,
            "slab_scale": 1.5,
            "zero_a": 2.0,
            "zero_b": 3.0,
            "stick_shape": 4.0,
            "stick_rate": 4.0,
            "lambda_shape": 20.0,
            "lambda_rate": 3.0,
            "omega_shape": 6.0,
            "omega_scale": 2.0,
            "psi_variance": 0.5,
            "mean_sd": 0.7,
            "flat_subjects": 16.0,
        },
    },
    examples=(
        Example(
            "blues",
            "beat_the_blues.csv",
            "Depression scores of 100 patients at five visits, with dropout (Proudfoot et al.; HSAUR's BtheB)",
            {"response": "bdi", "group": "treatment*drug*length"},
        ),
        Example(
            "chicks",
            "chick_weights.csv",
            "Weights of 50 chicks on four diets at 12 ages (Crowder and Hand; R's ChickWeight)",
            {"group": "diet"},
        ),
    ),
    variables={
        "covariance": "The covariance of two times in a group",
        "correlation": "Their correlation",
        "garp": "The coefficient of an earlier time in the regression of a later one on all its past",
        "innovation_variance": "The variance that this regression leaves",
        "mean": "The group's mean, at the covariates' average",
        "beta": "The change in the response for one unit more of a covariate",
        "garp_shared": "1 where two groups have the same GARP, so that its mean is the chance of that",
        "variance_shared": "The same for an innovation variance",
    },
    cases=(
        *(
            {"garp_prior": garp, "variance_prior": variance, "garp_candidates": 4, "variance_candidates": 3}
            for garp, variance in zip(GROUPING + NAIVE, VARIANCE_PRIORS + VARIANCE_PRIORS[::-2], strict=True)
        ),
        {"covariates": "age + dose", "garp_candidates": 4, "variance_candidates": 3},
        {"garp_prior": "common-flat", "mean": "poly:1", "covariates": "age*time + dose"},
        *({"garp_prior": garp, "mean": mean} for garp, mean in zip(FLAT, ("poly:1", "zero"), strict=True)),
    ),
    headline=("mean", "correlation"),
    printed="contrasts",
    visits=True,
    tables=("contrasts", "means", "estimates", "garps", "sharing", "dic"),
    samplers=("gibbs", "paper"),
    forecasts=False,
    without_nuts="its discrete labels and exact zeros cannot be summed out",
    adds_up=False,
    prepare="zoo.models.covariance.data:prepare",
    model="zoo.models.covariance.model:GroupedCovariance",
    simulate="zoo.models.covariance.simulate:simulate",
    migrate="zoo.models.covariance.migrations:migrate",
)
