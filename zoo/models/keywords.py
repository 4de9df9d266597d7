"""The registered models' roles and options as Python keywords, for editors and type checkers.

Nothing reads them while a program runs: a model's spec decides what it takes.
"""

from collections.abc import Sequence
from typing import TypedDict


class ModelKeywords(TypedDict, total=False):
    # Roles, each the name of a column
    unit: str | None
    time: str | None
    response: str | None
    exposure: str | None
    trials: str | None
    status: str | None
    group: str | None
    strata: str | None
    # hiv-svar and hiv-mixed
    rho: str | None
    effects: str | Sequence[str] | set[str] | None
    first_period: str | None
    weights: str | None
    lag: int | None
    likelihood: str | None
    suppressed: str | Sequence[int] | None
    per: int | None
    trend: bool | None
    season: int | None
    # covid-richards
    pooling: str | None
    baseline: bool | None
    cumulate: bool | None
    flat: str | float | Sequence[float] | None
    # poisson-panel
    overdispersion: bool | None
    errors: str | None
    event_study: bool | None
    policy: str | None
    without: str | float | None
    # binary-mixture
    components: int | None
    link: str | Sequence[Sequence[float]] | None
    event: str | float | None
    slopes: str | Sequence[str] | None
    # grouped-covariance
    reference: str | float | None
    visits: str | Sequence[str] | None
    garp_prior: str | None
    variance_prior: str | None
    mean: str | int | None
    garp_candidates: int | None
    variance_candidates: int | None
