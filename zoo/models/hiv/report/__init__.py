"""The parts of the report that both area models share."""

from zoo.models.hiv.report.change import change_sections
from zoo.models.hiv.report.estimates import noise_sentences, regression_blocks, typical_level
from zoo.models.hiv.report.exploratory import exploratory_section
from zoo.models.hiv.report.forecast import forecast_sections, totals_sections
from zoo.models.hiv.report.rates import area_map, rate_sections

__all__ = [
    "area_map",
    "change_sections",
    "exploratory_section",
    "forecast_sections",
    "noise_sentences",
    "rate_sections",
    "regression_blocks",
    "totals_sections",
    "typical_level",
]
