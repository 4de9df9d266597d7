"""The roles, options, priors, variables and examples of `grouped-covariance`."""

from zoo.models.covariance import settings
from zoo.models.covariance.settings import FLAT, GROUPING, NAIVE, RANDOM, VARIANCE_PRIORS
from zoo.models.spec import Example, ModelSpec, Option, Prior, Role

# In the correctness checks, few candidates make shared values and the last candidate common.
_FEW_CANDIDATES = {"garp_candidates": 4, "variance_candidates": 3}

_ZERO_PRIOR = "the beta prior on the probability that a GARP candidate is zero: one value, or one for each lag."


def _concentration(name: str, sticks: str) -> Prior:
    meaning = f"The concentration of {sticks}: a fixed number, or random to estimate it."
    return Prior(name, RANDOM, meaning, settings.parse_concentration)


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
            "The visit. All subjects must have the same schedule of visits.",
            ("time", "visit", "week", "month", "day"),
            fallbacks=("avisit",),
        ),
        Role("response", "The measurement.", ("y", "response", "outcome", "value", "score", "weight")),
        Role(
            "group",
            "The subject's arm. With several columns, as in arm*sex, the arms are compared within each stratum.",
            ("group", "arm"),
            required=False,
            product=True,
            fallbacks=("armcd", "trt01p", "trtp"),
        ),
        Role("subgroup", "A column, such as sex, for a subgroup analysis with its interaction.", required=False),
    ),
    options=(
        Option(
            "reference",
            "",
            "The arm that the others are compared with. By default, an arm labelled like a control, or else the first.",
            parse=settings.parse_label,
        ),
        Option(
            "visits",
            "",
            "The order of the visits, as in Pre,Mid,Post. It is needed if the labels have no numbers to sort by.",
            parse=settings.parse_visits,
        ),
        Option(
            "garp_prior",
            "lag-block",
            "The prior for the GARPs, which are the coefficients in the regression of each visit on earlier visits.",
            GROUPING + NAIVE + FLAT,
        ),
        Option(
            "variance_prior",
            VARIANCE_PRIORS[0],
            "The prior for the innovation variances, which are the residual variances of those regressions.",
            VARIANCE_PRIORS,
        ),
        Option(
            "mean",
            "group-time",
            "Each group's mean over time: group-time (free at each visit), zero, constant, linear, quadratic, cubic or "
            "poly:K.",
            parse=settings.parse_mean,
        ),
        Option("garp_candidates", 30, "The number of candidate values for a GARP (the paper's H).", minimum=2),
        Option("variance_candidates", 30, "The number of candidate values for an innovation variance.", minimum=2),
    ),
    priors=(
        Prior("slab_shape", 0.1, "The shape of the inverse-gamma prior on the variance of the non-zero GARPs."),
        Prior("slab_scale", 0.1, "The scale of the inverse-gamma prior on the variance of the non-zero GARPs."),
        Prior("zero_a", 1.0, f"The first parameter of {_ZERO_PRIOR}", settings.parse_by_lag),
        Prior("zero_b", 1.0, f"The second parameter of {_ZERO_PRIOR}", settings.parse_by_lag),
        Prior("stick_shape", 1.0, "The shape of the gamma prior on each stick-breaking concentration."),
        Prior("stick_rate", 1.0, "The rate of the gamma prior on each stick-breaking concentration."),
        _concentration("garp_alpha", "the GARPs' sticks for groups"),
        _concentration("garp_beta", "the GARPs' sticks for pairs of visits"),
        _concentration("variance_alpha", "the variances' sticks for groups"),
        _concentration("variance_beta", "the variances' sticks for visits"),
        Prior("lambda_shape", 1.0, "The shape of the gamma priors on the inverse-gamma candidates' two parameters."),
        Prior("lambda_rate", 1.0, "The rate of the gamma priors on the inverse-gamma candidates' two parameters."),
        Prior("rho", 0.75, "The correlation of log-normal candidates at adjacent visits.", settings.parse_correlation),
        Prior("omega_shape", 0.1, "The shape of the inverse-gamma prior on Omega, the variance of the log candidates."),
        Prior("omega_scale", 0.1, "The scale of the inverse-gamma prior on Omega."),
        Prior("psi_variance", 1000.0, "The prior variance of the log candidates' mean, as a multiple of Omega."),
        Prior("mean_sd", 100.0, "The prior SD of the mean's coefficients, in pooled SDs of the response."),
        Prior("flat_subjects", 1e-9, "The weight of a flat prior, as a number of subjects with identity covariance."),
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
            "Depression scores (bdi; lower is better) of 100 patients given computerised therapy (BtheB) or treatment "
            "as usual (TAU), by use of antidepressants (drug) and length of the episode; Proudfoot et al., in HSAUR",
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
        "covariance": "The covariance between two visits, in each group",
        "correlation": "The correlation between two visits, in each group",
        "garp": "Generalised autoregressive parameter: an earlier visit's coefficient in a later visit's regression",
        "innovation_variance": "The residual variance of a visit, given the subject's earlier visits",
        "mean": "Each group's mean at each visit, averaged over all subjects' covariates",
        "difference": "A group's mean minus the mean of its reference group",
        "beta": "The change in the response for a one-unit increase in a covariate",
        "garp_shared": "1 if two groups have the same GARP; its posterior mean is the probability that they do",
        "variance_shared": "1 if two groups have the same innovation variance",
    },
    cases=(
        {"garp_prior": "lag-block", "variance_prior": "correlated-lognormal", **_FEW_CANDIDATES},
        {"garp_prior": "sparsity", "variance_prior": "inverse-gamma", **_FEW_CANDIDATES},
        {"garp_prior": "non-sparse", "variance_prior": "naive", **_FEW_CANDIDATES},
        {"garp_prior": "naive-sparse", "variance_prior": "naive", **_FEW_CANDIDATES},
        {"garp_prior": "naive-normal", "variance_prior": "correlated-lognormal", **_FEW_CANDIDATES},
        {"covariates": "age + dose", **_FEW_CANDIDATES},
        {"garp_prior": "common-flat", "mean": "poly:1", "covariates": "age*time + dose"},
        {"garp_prior": "group-flat", "mean": "poly:1"},
        {"garp_prior": "common-flat", "mean": "zero"},
    ),
    headline=("mean", "correlation"),
    visits=True,
    tables=(
        "overall",
        "contrasts",
        "means",
        "study_table",
        "subgroups",
        "dropout",
        "tipping",
        "estimates",
        "garps",
        "sharing",
        "dic",
    ),
    samplers=("gibbs", "paper"),
    forecasts=False,
    without_nuts="its discrete labels and exact zeros cannot be summed out",
    adds_up=False,
    checks_clustering=True,
    prepare="zoo.models.covariance.data:prepare",
    review="zoo.models.covariance.data.review:review",
    model="zoo.models.covariance.model:GroupedCovariance",
    simulate="zoo.models.covariance.simulate:simulate",
    migrate="zoo.models.covariance.migrations:migrate",
)
