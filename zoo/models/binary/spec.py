from zoo.models.binary.links import parse_link
from zoo.models.spec import Example, ModelSpec, Option, Prior, Role

SPEC = ModelSpec(
    name="binary-mixture",
    title="Clustered yes/no outcomes",
    question="How do covariates change the chance of an event, within a cluster and in the population?",
    citation=(
        "Caffo, An and Rohde (2007). Flexible random intercept models for binary outcomes using mixtures of normals. "
        "Computational Statistics & Data Analysis."
    ),
    roles=(
        Role("unit", "The cluster's id.", ("id", "unit", "subject", "cluster", "patient", "litter")),
        Role(
            "response",
            "0/1, true/false or two labels. With --trials, the number of events.",
            ("y", "outcome", "response", "resp", "events", "successes"),
        ),
        Role("trials", "How many trials each row stands for. Without it, one.", ("trials",), required=False),
    ),
    options=(
        Option("components", 3, "Normals in the intercepts' mixture; 1 is the ordinary mixed model.", minimum=1),
        Option(
            "link",
            "logit",
            "logit, probit, cloglog, t (7 degrees of freedom), or a mixture of normals as weight:mean:variance,...",
            parse=parse_link,
        ),
        Option(
            "event",
            "",
            "The response's value that counts as the event. If empty: 1, true, yes, or the later label.",
            parse=str,
        ),
    ),
    priors=(
        Prior("beta_variance", 100.0, "Each coefficient of the standardised covariates is N(0, this)."),
        Prior("mean_variance", 25.0, "Each component's mean is N(0, this)."),
        Prior("variance_shape", 2.0, "Each component's variance is inverse-gamma with this shape"),
        Prior("variance_scale", 2.0, "and this scale."),
        Prior("concentration", 1.0, "The components' weights are Dirichlet with this parameter."),
    ),
    presets={
        "weak": {},
        "moderate": {
            "beta_variance": 0.5,
            "mean_variance": 0.5,
            "variance_shape": 6.0,
            "variance_scale": 4.0,
            "concentration": 2.0,
        },
    },
    examples=(
        Example(
            "ohio",
            "ohio_wheeze.csv",
            "Wheezing in 537 children aged 7 to 10, and mothers' smoking (Fitzmaurice and Laird; geepack's ohio)",
            {"response": "wheeze", "covariates": "age + smoke"},
        ),
        Example(
            "respiratory",
            "respiratory_trial.csv",
            "111 patients at four visits of a trial (Stokes, Davis and Koch; geepack's respiratory)",
            {"covariates": "active + age + female + centre2 + baseline"},
        ),
        Example(
            "humps",
            "humps_simulated.csv",
            "Simulated outcomes in 300 clusters whose intercepts have two humps",
            {"covariates": "treated + dose"},
        ),
    ),
    variables={
        "beta": "Effects within a cluster, in the covariates' own units; Intercept includes the mixture's mean",
        "beta_marginal": "Effects in the population, on the same scale",
        "risk_difference": "The change in the population's probability, averaged over the rows",
        "sd_unit": "SD of the clusters' intercepts",
        "density": "The intercepts' density, in SDs from their mean",
        "unit_effect": "Each cluster's intercept, less their mean",
    },
    cases=tuple({"components": size, "link": link} for size in (3, 1) for link in ("logit", "cloglog")),
    tables=("effects", "density"),
    forecasts=False,
    prepare="zoo.models.binary.data:prepare",
    model="zoo.models.binary.model:BinaryMixture",
    simulate="zoo.models.binary.simulate:simulate",
)
