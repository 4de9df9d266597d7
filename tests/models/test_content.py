"""How a report writes its numbers."""

import pytest

from zoo.models.content import with_interval


@pytest.mark.parametrize(
    ("bounds", "text"),
    [
        ((0.4412, 0.3649, 0.5191), "0.441 (0.365 to 0.519)"),
        ((1_206_100, 1_205_020, 1_207_300), "1,206,000 (1,205,000 to 1,207,000)"),
        ((-2.00012, -2.0003, -2.0001), "-2.0001 (-2.0003 to -2.0001)"),
        ((0.0, 0.0, 0.0), "0 (0 to 0)"),
        ((1.0, 0.5, float("inf")), "1.00 (0.500 to inf)"),
    ],
)
def test_an_interval_has_the_digits_that_tell_its_ends_apart(bounds, text):
    assert with_interval(*bounds) == text
