"""The report's sections: effects, variance components, curves, maps, groups and priors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zoo.models.base import Draws, thinned
from zoo.models.content import (
    AreaMap,
    Gallery,
    Listing,
    Plot,
    Section,
    bounds_of,
    estimate,
    estimate_heading,
    quantiles,
    with_interval,
)
from zoo.models.glmm.data.layouts import GroupedLayout, SmoothLayout, SpatialLayout, TemporalLayout
from zoo.models.glmm.model.terms import DIMS, MixedTerms, Part
from zoo.models.glmm.report import figures
from zoo.models.glmm.report.sentences import SCALES
from zoo.models.glmm.results import RATIO_NAMES, shown_step
from zoo.models.glmm.spec import SPEC
from zoo.models.level import level_text
from zoo.models.wording import chance_in_words, chance_positive

# The plots of groups and the maps need no more draws than this.
PLOTTED_DRAWS = 1000


def sections(
    terms: MixedTerms,
    draws: Draws,
    tables: dict[str, pd.DataFrame],
    coords: dict[str, Any],
    readable: Callable[[str], str],
) -> list[Section]:
    """Return the sections for which the formula has terms. `readable` respells the names of coefficients."""
    few_draws = thinned(draws, PLOTTED_DRAWS)
    candidates = [
        _effects(terms, draws, tables.get("effects")),
        _variance_components(terms, draws, coords, readable),
        _curves(terms, few_draws, tables.get("curves")),
        _maps(terms, few_draws),
        _groups(terms, few_draws, readable),
        _priors(terms, readable),
    ]
    return [section for section in candidates if section.blocks]


def _effects(terms: MixedTerms, draws: Draws, effects: pd.DataFrame | None) -> Section:
    data = terms.data
    likelihood = data.outcome.likelihood
    coefficients = pd.DataFrame(
        {
            "Coefficient": [label.text for label in data.design.labels],
            estimate_heading(): [estimate(column) for column in draws["beta"].T],
            "Chance above 0": [chance_positive(column) for column in draws["beta"].T],
        }
    )
    caption = f"The coefficients, on the {SCALES[likelihood]} scale and in the covariates' own units."
    blocks: list[str | Listing | Gallery] = [Listing(coefficients, caption)]
    if effects is None:
        return Section("Coefficients", blocks)

    steps = np.array([shown_step(data, effect) for _, effect in effects.iterrows()])
    target = "probability" if likelihood == "binomial" else "mean"
    table = {
        "Covariate": effects["covariate"],
        "Contrast": effects["contrast"].mask(steps != 1, [f"per {step:,g}" for step in steps]),
        f"Change in the {target}": [with_interval(*bounds) for bounds in (bounds_of(effects, "effect") * steps).T],
    }
    if likelihood in RATIO_NAMES:
        ratios = bounds_of(effects, RATIO_NAMES[likelihood]) ** steps
        table[RATIO_NAMES[likelihood].replace("_", " ").capitalize()] = [with_interval(*bounds) for bounds in ratios.T]
    table["Chance of a rise"] = effects["probability_positive"].map(chance_in_words)
    caption = (
        "Each covariate's effect, averaged over the fitted rows. Each row's other covariates and random effects are "
        "held fixed."
    )
    return Section("Coefficients and average effects", [*blocks, Listing(pd.DataFrame(table), caption)])


def _variance_components(
    terms: MixedTerms, draws: Draws, coords: dict[str, Any], readable: Callable[[str], str]
) -> Section:
    names = [name for name in SPEC.variables if name != "beta" and name in draws]
    rows = []
    for name in names:
        labels = coords[DIMS[name]] if name in DIMS else [""]
        for label, column in zip(labels, draws[name].reshape(len(draws[name]), -1).T, strict=True):
            rows.append((name, readable(label), estimate(column)))
    if not rows:
        return Section("", [])

    meanings = [f"{name}: {SPEC.variables[name]}." for name in names]
    layouts = terms.data.layouts
    if any(isinstance(layout, SmoothLayout) for layout in layouts):
        meanings.append("A smooth's SD measures how far it may bend from a straight line.")
    if any(isinstance(layout, TemporalLayout) and layout.kind.startswith("rw") for layout in layouts):
        meanings.append("A random walk's SD is the SD of one step.")
    table = pd.DataFrame(rows, columns=["Parameter", "Term", estimate_heading()])
    return Section("Variance components", [Listing(table, " ".join(meanings))])


def _axis_label(terms: MixedTerms) -> str:
    outcome = terms.data.outcome
    if outcome.likelihood == "gaussian":
        return f"Effect on {outcome.label}"
    return f"Effect on the {'log odds' if outcome.likelihood == 'binomial' else 'log rate'}"


def _curves(terms: MixedTerms, draws: Draws, curves: pd.DataFrame | None) -> Section:
    data = terms.data
    label = _axis_label(terms)
    plots: list[Plot | AreaMap] = []
    for part in terms.parts:
        layout = part.layout
        if isinstance(layout, TemporalLayout) and layout.by is not None:
            plots.append(figures.series_plot(layout.term.label, layout.calendar, layout.by, draws[part.name], label))
        elif isinstance(layout, SpatialLayout) and layout.calendar is not None:
            plots.append(figures.series_plot(layout.term.label, layout.calendar, layout.areas, draws[part.name], label))
        elif isinstance(layout, SmoothLayout | TemporalLayout) and curves is not None:
            curve = curves[curves["term"] == layout.term.label]
            if isinstance(layout, SmoothLayout):
                plots.append(figures.smooth_plot(layout, curve, layout.variable.values(data.rows), label))
            else:
                plots.append(figures.time_plot(layout, curve, label))

    caption = (
        f"Medians and {level_text()} intervals of what each term adds to the linear predictor. A single curve is "
        "centred on zero."
    )
    return Section("Smooth and temporal terms", [Gallery(plots, caption)] if plots else [])


def _area_map(terms: MixedTerms, title: str, ids: list[str], effects: np.ndarray) -> AreaMap:
    likelihood = terms.data.outcome.likelihood
    effects = effects - effects.mean(axis=1, keepdims=True)
    if likelihood == "gaussian":
        return AreaMap.of(f"Effect of {title}", ids, ids, quantiles(effects), "PuRd", centre=0)
    ratio = RATIO_NAMES[likelihood].replace("_", " ").capitalize()
    return AreaMap.of(f"{ratio}, {title}", ids, ids, np.exp(quantiles(effects)), "PuRd", log=True, centre=1)


def _maps(terms: MixedTerms, draws: Draws) -> Section:
    maps: list[Plot | AreaMap] = []
    for part in terms.parts:
        layout = part.layout
        if not isinstance(layout, SpatialLayout):
            continue
        effects = draws[part.name]
        if layout.calendar is None:
            maps.append(_area_map(terms, layout.term.label, layout.areas.labels, effects))
        else:
            for period in (0, -1):
                title = f"space-time term in {layout.calendar.labels[period]}"
                maps.append(_area_map(terms, title, layout.areas.labels, effects[..., period]))

    caption = (
        "Each area compared with the average area, after adjusting for the other terms. An area with no data is "
        "estimated from its neighbours."
    )
    return Section("Areas", [Gallery(maps, caption)] if maps else [])


def _group_plots(terms: MixedTerms, part: Part, draws: Draws, readable: Callable[[str], str]) -> list[Plot | AreaMap]:
    layout = part.layout
    assert isinstance(layout, GroupedLayout)
    ids = layout.factor.labels
    effects = draws[part.name].reshape(len(draws[part.name]), len(ids), -1)
    area_column = terms.data.area_column
    if area_column and terms.data.rows.table.find(layout.factor.name) == area_column and layout.slopes is None:
        return [_area_map(terms, layout.term.label, ids, effects[..., 0])]
    return [
        figures.caterpillar_plot(f"{readable(column)} by {layout.factor.name}", ids, quantiles(effects[..., j]))
        for j, column in enumerate(layout.column_names)
    ]


def _groups(terms: MixedTerms, draws: Draws, readable: Callable[[str], str]) -> Section:
    plots = []
    for part in terms.parts:
        if isinstance(part.layout, GroupedLayout):
            plots += _group_plots(terms, part, draws, readable)
    scale = SCALES[terms.data.outcome.likelihood]
    caption = f"Medians and {level_text()} intervals of each group's departure from the average, on the {scale} scale."
    return Section("Groups", [Gallery(plots, caption)] if plots else [])


def _priors(terms: MixedTerms, readable: Callable[[str], str]) -> Section:
    rows = [(readable(name), prior) for name, prior in terms.priors.listed.items()]
    caption = (
        "The default priors are scaled to the data, and --prior changes any of them. The intercept's prior applies at "
        "the covariates' means. The prior of correlated random intercepts and slopes applies at the means of the "
        "slopes' covariates."
    )
    return Section("Priors", [Listing(pd.DataFrame(rows, columns=["Parameter", "Prior"]), caption)])
