"""The results of `grouped-covariance`, as the terminal and the report tell them."""

from zoo.models.covariance.report.covariances import covariance_sections
from zoo.models.covariance.report.headline import results
from zoo.models.covariance.report.methods import describe_methods
from zoo.models.covariance.report.sentences import answer
from zoo.models.covariance.report.trial import trial_sections

__all__ = ["answer", "covariance_sections", "describe_methods", "results", "trial_sections"]
