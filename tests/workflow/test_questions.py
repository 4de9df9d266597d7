"""A model is asked only for the totals and thresholds that it declares."""

from pathlib import Path

import pytest

import zoo

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(
    ("model", "asked", "message"),
    [
        ("covid-richards", {"threshold": 0}, "covid-richards takes no threshold"),
        ("covid-richards", {"total_by": "unit"}, "cannot sum its predictions"),
        ("poisson-panel", {"count_threshold": 1}, "poisson-panel takes no threshold"),
        ("poisson-panel", {"total_by": "state"}, "must be unit, time or all, not 'state'.$"),
        ("hiv-svar", {"total_by": "x"}, "must be group, time, unit or all, not 'x'. Groups are set by --group"),
        ("hiv-svar", {"shet": "x"}, "predict has no setting 'shet'. Did you mean 'sheet'"),
    ],
)
def test_any_other_question_is_refused(model, asked, message):
    with pytest.raises(zoo.InputError, match=message):
        zoo.load(FIXTURES / f"format1-{model}.nc").predict(**asked)
