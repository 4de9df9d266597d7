"""The parts of a report that every model shares."""

import numpy as np
import pandas as pd

from zoo.models.content import Listing
from zoo.report.convergence import rank_plot


def test_a_table_leaves_out_only_the_columns_that_say_nothing():
    rows = pd.DataFrame({"Unit": ["a", "b"], "Caution": ["", ""], "Note": ["", "late"], "Count": [0, 0]})
    assert list(Listing(rows).filled) == ["Unit", "Note", "Count"]
    assert list(Listing(rows.head(0)).filled) == list(rows)


def test_a_yes_or_no_quantitys_chains_are_flagged_only_if_they_disagree():
    def p_value(chances):
        values = 1.0 * (rng.random((4, 200)) < np.array(chances)[:, None])
        (label,) = rank_plot("shared", values, 800.0).figure.axes[0].texts
        return float(label.get_text().removeprefix("p=").partition("(")[0])

    rng = np.random.default_rng(1)
    assert sum(p_value([0.7] * 4) < 0.01 for _ in range(10)) <= 2  # three would come once in 9,000 times
    assert p_value([0.7, 0.7, 0.7, 0.3]) < 0.01
