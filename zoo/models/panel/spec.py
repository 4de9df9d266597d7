"""The roles, options, priors, variables and examples of `poisson-panel`."""

from zoo.errors import InputError
from zoo.models.spec import ABSENT, Example, ModelSpec, Option, Options, Prior, Role


def implied(given: Options) -> Options:
    """Return the given options, with `errors` and `overdispersion` made to agree. Either one sets the other."""
    if given.get("overdispersion") is True and given.get("errors") == "none":
        raise InputError("--overdispersion adds errors, and --errors none leaves them out. Give one of them.")
    if "errors" in given:
        return given | {"overdispersion": given["errors"] != "none"}
    if given.get("overdispersion") is True:
        return given | {"errors": "independent"}
    return given


SPEC = ModelSpec(
    name="poisson-panel",
    title="Policy effects on counts",
    question="From counts by unit and period, by how much did a policy change them?",
    citation=(
        "Plassmann (1997). The Impact of Two-Rate Taxes on Construction in Pennsylvania. Dissertation, Virginia "
        "Tech. Gilks and Wild (1992). Adaptive rejection sampling for Gibbs sampling. Applied Statistics."
    ),
    roles=(
        Role("unit", "The unit's id.", ("unit", "id", "fips", "countyid", "state", "municipality", "area")),
        Role("time", "The period.", ("year", "time", "period", "date")),
        Role("response", "The count.", ("count", "cases", "deaths", "events", "y")),
        Role(
            "exposure",
            "The rate's denominator: a column, or an expression like months*pop or exp(x). The default is 1.",
            ("exposure", "population", "pop", "popul"),
            required=False,
            product=True,
        ),
        Role(
            "cluster",
            "The level at which the policy is assigned, such as each county's state. The default is the unit.",
            required=False,
            may_equal="unit",
        ),
        Role(
            "policy_start",
            "Each unit's first treated period, or empty or 0 if never treated. A 0/1 policy covariate is made from it.",
            required=False,
        ),
    ),
    options=(
        Option(
            "errors",
            "none",
            "Add a normal error to the log rate, for overdispersed counts. Persistent errors are AR(1) in each unit.",
            choices=("none", "independent", "persistent"),
            beyond_paper=("persistent",),
        ),
        Option("overdispersion", False, "The same as --errors independent."),
        Option(
            "within",
            False,
            "Estimate effects from changes within units, by adding each unit's mean of every covariate.",
            beyond_paper=(True,),
            negative="listed",
        ),
        Option(
            "event_study",
            False,
            "Estimate an effect for each period since adoption. The policy must run from 0 to 1 and stay in force.",
            beyond_paper=(True,),
        ),
        Option("anticipation", 0, "How many periods before its adoption the policy takes effect."),
        Option("policy", "", "The covariate that is the policy. The default is the first covariate."),
        Option(
            "without",
            "",
            "The policy column's untreated value. The default is the formula's reference, 0, or a label like none.",
            parse=str,
        ),
        ABSENT,
    ),
    priors=(
        Prior("mean_variance", 10_000.0, "The prior variance of the means of the coefficients and of the effects."),
        Prior("precision_shape", 0.01, "The shape of the gamma prior on each precision (1 / variance)."),
        Prior("precision_rate", 0.01, "The rate of the gamma prior on each precision."),
        Prior("between_sd", 5.0, "With --within, the prior SD of the coefficient of a unit's standardised mean."),
        Prior("step_sd", 0.2, "In an event study, the prior SD of the effect's change from one period to the next."),
        Prior("cohort_shape", 0.5, "The shape of the gamma prior on the precision of cohorts' deviations."),
        Prior("cohort_rate", 0.001, "The rate of the gamma prior on the precision of cohorts' deviations."),
    ),
    presets={
        "paper": {},
        "moderate": {
            "mean_variance": 0.1,
            "precision_shape": 10.0,
            "precision_rate": 1.0,
            "between_sd": 0.3,
            "cohort_shape": 10.0,
            "cohort_rate": 1.0,
        },
    },
    examples=(
        Example(
            "traffic",
            "traffic_deaths.csv",
            "Traffic deaths (fatal) and the tax in dollars on a case of beer (beertax) in 48 US states, 1982-1988; "
            "Stock and Watson, in AER",
            {"response": "fatal", "covariates": "beertax"},
            misfit=(
                "Do not rely on the estimate below or on its interval. This command fits the plain Poisson model of "
                "Plassmann (1997), but these real counts are overdispersed and correlated from year to year. Add "
                "--robust to fit a model that allows for both."
            ),
        ),
        Example(
            "speed",
            "speed_limits.csv",
            "Traffic deaths and speed limits of 70 mph or more in 48 US states, 1980-2004 (Wooldridge's driving)",
            {"covariates": "limit70"},
        ),
        Example(
            "permits",
            "permits_simulated.csv",
            "Simulated building permits in 219 municipalities over 23 years, 15 of which adopt a tax",
            {"response": "permits", "exposure": "months*population", "covariates": "tax"},
        ),
    ),
    variables={
        "beta": "Each covariate's effect on the log rate, in its own units",
        "rate_ratio": "exp(beta): the rate ratio for a one-unit increase in the covariate",
        "intercept": "The log rate in the average unit and period, with all covariates 0",
        "sd_unit": "SD of the unit effects",
        "sd_time": "SD of the period effects",
        "sd_step": "SD of the change in the period effect from one period to the next, if it is a random walk",
        "sd_cell": "SD of the errors",
        "rho_cell": "Correlation of a unit's error from one period to the next",
        "sd_cluster": "SD of the cluster effects",
        "sd_cluster_error": "SD of the errors that a cluster's units share",
        "rho_cluster": "Correlation of a cluster's error from one period to the next",
        "event_effect": "The policy's effect on the log rate, by periods since adoption; beta is the average",
        "sd_cohort": "SD of the adoption cohorts' deviations from the common effect",
        "unit_effect": "Each unit's effect on the log rate, centred",
        "time_effect": "Each period's effect, centred",
    },
    cases=(
        {"overdispersion": False},
        {"overdispersion": True},
        {"errors": "persistent"},
        {"errors": "independent", "event_study": True},
        {"errors": "persistent", "within": True, "event_study": True, "cluster": "county", "covariates": "share+other"},
    ),
    tables=("counterfactual", "event_study", "fixed_effects"),
    maps=True,
    robust={"errors": "persistent", "within": True},
    review="zoo.models.panel.data.review:review",
    implied=implied,
    placebo="zoo.models.panel.placebo:Trials",
    repeats=True,
    checks_clustering=True,
    prepare="zoo.models.panel.data:prepare",
    model="zoo.models.panel.model:PoissonPanel",
    simulate="zoo.models.panel.simulate:simulate",
    migrate="zoo.models.panel.migrations:migrate",
)
