"""How a report writes its numbers."""

import pytest

from zoo.models.content import with_interval
from zoo.models.wording import percent_change


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ((0.4412, 0.3649, 0.5191), "0.441 (0.365 to 0.519)"),
        ((1_206_100, 1_205_020, 1_207_300), "1,206,100 (1,205,000 to 1,207,300)"),
        ((1.372, 1.366, 1.378), "1.372 (1.366 to 1.378)"),
        ((101.0, 100.0, 102.0), "101 (100 to 102)"),
        ((-2.00012, -2.0003, -2.0001), "-2.00012 (-2.00030 to -2.00010)"),
        ((0.0, 0.0, 0.0), "0 (0 to 0)"),
        ((1.0, 0.5, float("inf")), "1.00 (0.500 to inf)"),
    ],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(bounds, text):
    assert with_interval(*bounds) == text


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ((37.2, 36.6, 37.8), "37.2% higher (36.6% to 37.8%)"),
        ((-12.2, -18.4, -5.1), "12% lower (5.1% to 18%)"),
        ((2.0, -3.1, 7.4), "2.0% higher (3.1% lower to 7.4% higher)"),
    ],
)
def test_a_change_names_its_direction_again_only_if_the_interval_has_both(bounds, text):
    assert percent_change(*bounds) == text
