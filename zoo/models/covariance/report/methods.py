"""The paragraph that describes the model and its priors."""

from zoo.errors import listing
from zoo.models.covariance.layout import Candidates, Layout
from zoo.models.covariance.settings import polynomial_degree


def describe_methods(layout: Layout, mean: str) -> str:
    """Return the model and its priors in a paragraph fit for a paper. `mean` is the value of --mean."""
    covariates = layout.visits.covariates.readable
    mean_form = _describe_mean(mean)
    if covariates:
        mean_form += f", plus the effects of {listing(covariates, 20)},"

    sentences = [
        f"Each group's measurements were multivariate normal, with a mean that was {mean_form} and a covariance in "
        "modified Cholesky form.",
        _describe_prior(layout),
        f"The priors applied to the data divided by their pooled SD, {layout.visits.scale:.4g}.",
        "Missing visits were taken as missing at random.",
    ]
    if covariates:
        sentences.append("Means and their differences are averages over all subjects' covariates.")
    visits = layout.visits
    if visits.has_contrasts and visits.arms.control.strata:
        sentences.append(
            f"Treatments were compared within the strata of {' and '.join(visits.arms.control.strata)}, and the "
            "overall difference weighted the strata by their numbers of subjects."
        )
    if visits.arms.subgroup_contrasts:
        sentences.append(
            f"Each arm had a separate mean and covariance in each subgroup ({listing(visits.arms.levels)}). An arm's "
            "overall mean weighted the subgroups by their numbers of subjects."
        )
    if visits.has_contrasts and (visits.last < visits.n_times - 1).any():
        sentences.append(
            "In sensitivity analyses, visits after dropout were imputed from each posterior draw by the "
            "reference-based methods of Carpenter, Roger and Kenward (2013), and with a shift. An analysis of "
            "covariance at each visit was pooled by Rubin's rules. Each contrast's posterior was then shifted by the "
            "change in the pooled estimate, and rescaled by the ratio of the pooled standard errors."
        )
    return " ".join(sentences)


def _describe_mean(mean: str) -> str:
    if mean == "zero":
        return "zero"
    if mean == "group-time":
        return "free at each time"
    return f"a polynomial of degree {polynomial_degree(mean)} in time"


def _describe_prior(layout: Layout) -> str:
    if layout.is_flat:
        holder = "all groups" if layout.garps.is_shared else "each group"
        return f"There was one covariance for {holder}, with a flat prior."

    garp_prior = _name_prior(layout.garp_prior, layout.garps)
    variance_prior = _name_prior(layout.variance_prior, layout.variances)
    if layout.is_lognormal:
        variance_prior += f" with correlation {layout.priors['rho']:g}"
    return (
        f"Its generalised autoregressive parameters had {garp_prior} of Gaskins and Daniels (2013), and its innovation "
        f"variances {variance_prior}."
    )


def _name_prior(name: str, part: Candidates) -> str:
    if part.count > 1:
        return f"the {name} prior ({part.count} candidates)"
    return f"the {name} prior"
