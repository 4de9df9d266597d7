"""The roles, options, priors, variables and examples of `glmm`."""

from zoo.models.glmm.priors import COEFFICIENT_MULTIPLE, POSITIVE_FAMILIES, parser
from zoo.models.spec import STATUS, SUPPRESSED, Example, ModelSpec, Option, Options, Prior, Role

LIKELIHOODS = ("gaussian", "binomial", "poisson", "negative-binomial")

# In place of a column, this groups each row by itself.
EACH_ROW = "_row"


def needs_graph(options: Options) -> bool:
    """Return whether the formula has a spatial term."""
    from zoo.io.formulas.mixed import parse_mixed  # The parser needs formulaic, for which --help should not wait.

    return parse_mixed(options["formula"]).area is not None


SPEC = ModelSpec(
    name="glmm",
    title="Mixed model",
    question="How does a response depend on covariates, given groups, smooth curves, time and place?",
    citation=(
        "Bates, Mächler, Bolker and Walker (2015). Fitting linear mixed-effects models using lme4. Journal of "
        "Statistical Software. Rue and Held (2005). Gaussian Markov Random Fields."
    ),
    roles=(
        Role("response", "The left side of the formula.", has_flag=False),
        Role(
            "trials",
            "The column with each row's number of trials, if the response counts events among trials.",
            required=False,
        ),
        Role(
            "unit",
            "The column of area ids, for maps and the check of neighbours. A spatial term in the formula sets it.",
            required=False,
        ),
        Role(
            "time",
            "The column of times, for --from, --to and the checks. A temporal term in the formula sets it.",
            required=False,
        ),
        STATUS,
    ),
    options=(
        Option("formula", "", 'The response and the terms, such as "y ~ x + s(age) + (1|clinic/patient)".'),
        Option(
            "likelihood",
            "",
            "The distribution (family) of the response. By default, a response with two labels is binomial, and one "
            "with fractions is Gaussian. Other whole numbers need this option.",
            choices=LIKELIHOODS,
        ),
        Option("event", "", "Which of the response's two labels is the event.", parse=str),
        SUPPRESSED,
    ),
    priors=(
        Prior(
            "intercept",
            5.0,
            "The prior of the linear predictor at the covariates' means. Give its SD as a multiple of the data's "
            "scale, or give normal(MEAN, SD).",
            parser("normal"),
        ),
        Prior(
            "beta",
            COEFFICIENT_MULTIPLE,
            "The prior of the coefficients; beta[NAME] sets one coefficient's prior. Give its SD as a multiple of the "
            "data's scale, or give normal(MEAN, SD) in the coefficient's own units.",
            parser("normal"),
            by_term=True,
        ),
        Prior(
            "sd",
            1.0,
            "The prior of the random effects' SDs; sd[NAME] sets one SD's prior. Give the scale of a half-t prior as "
            "a multiple of the data's scale, or give a distribution such as exponential(RATE).",
            parser(*POSITIVE_FAMILIES),
            by_term=True,
        ),
        Prior("sigma", 1.0, "The prior of the residual SD, given in the same way as sd.", parser(*POSITIVE_FAMILIES)),
        Prior(
            "dispersion",
            1.0,
            "The scale of a half-t prior on 1 / sqrt(dispersion), or a distribution of the dispersion itself.",
            parser(*POSITIVE_FAMILIES),
        ),
        Prior("df", 3.0, "The degrees of freedom of the half-t priors of sd, sigma and dispersion."),
        Prior("corr", 1.0, "The shape of the LKJ prior on a group's correlations. A shape of 1 is uniform."),
        Prior(
            "rho",
            "beta(1, 1)",
            "The prior of (1 + rho) / 2, where rho is a temporal term's autocorrelation at lag 1.",
            parser("beta", takes_multiple=False),
            by_term=True,
        ),
        Prior(
            "partial",
            "beta(1, 1)",
            "The prior of (1 + partial) / 2, where partial is an ar2() term's partial autocorrelation at lag 2.",
            parser("beta", takes_multiple=False),
        ),
        Prior(
            "lam",
            "beta(1, 1)",
            "The prior of lam, the spatial dependence of a leroux() term.",
            parser("beta", takes_multiple=False),
            by_term=True,
        ),
        Prior(
            "phi",
            "beta(1, 1)",
            "The prior of phi, the spatially structured share of a bym2() term's variance.",
            parser("beta", takes_multiple=False),
        ),
    ),
    presets={
        "weak": {},
        "moderate": {
            "intercept": 0.5,
            "beta": 0.25,
            "sd": 0.25,
            "df": 30.0,
            "corr": 3.0,
            "dispersion": 0.5,
            "rho": "beta(3, 3)",
            "partial": "beta(3, 3)",
            "lam": "beta(2, 2)",
            "phi": "beta(2, 2)",
        },
    },
    examples=(
        Example(
            "ticks",
            "grouse_ticks.csv",
            "Ticks on 403 red grouse chicks, in broods within locations (Elston et al.; lme4's grouseticks)",
            {"formula": "ticks ~ C(year) + altitude + (1|location/brood)", "likelihood": "negative-binomial"},
        ),
    ),
    variables={
        "beta": "Each covariate's coefficient in the linear predictor, in its own units",
        "sd": "The SD of each term's effects",
        "corr": "The correlation between two effects of one group",
        "rho": "The correlation of an ar1() or ar2() term from one period to the next",
        "partial": "The partial autocorrelation of an ar2() term at lag 2. Near -1, rises and falls last a long time",
        "lam": "The spatial dependence of a leroux() term, from 0 (independent areas) to 1 (an intrinsic CAR model)",
        "phi": "The share of the variance of a bym2() term that is spatially structured",
        "sigma": "The residual SD",
        "dispersion": "The negative binomial's shape. A count's variance is mu + mu^2 / dispersion",
    },
    cases=(
        {"formula": "y ~ x + (1|a) + (1|b) + offset(log(n))", "likelihood": "poisson"},
        {"formula": "y ~ s(x, k=5) + (1 + x + w|a) + rw2(t) + leroux(area)", "likelihood": "gaussian"},
        {"formula": "y ~ x + (1 + x||a) + ar1(t, by=b) + season(t, 4) + bym2(area)", "likelihood": "binomial"},
        {"formula": "y ~ x + (1|a/b) + rw1(t) + leroux(area):ar1(t)", "likelihood": "negative-binomial"},
        {"formula": "y ~ x + ar2(t) + ar2(t, by=b)", "likelihood": "poisson"},
    ),
    tables=("effects", "curves"),
    samplers=("gibbs", "nuts"),
    forecasts=False,
    adds_up=False,
    repeats=True,
    needs_graph=needs_graph,
    keeps_empty_areas=True,
    formula_columns="zoo.models.glmm.data:formula_columns",
    spare_columns="zoo.models.glmm.data:spare_columns",
    adapt="zoo.models.glmm.data:infer_likelihood",
    check_term_priors="zoo.models.glmm.data:check_term_priors",
    prepare="zoo.models.glmm.data:prepare",
    model="zoo.models.glmm.model.family:MixedModel",
    simulate="zoo.models.glmm.simulate:simulate",
)
