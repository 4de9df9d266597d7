"""The benchmark's verdicts and tables. Nothing here is timed."""

import pytest

from scripts.benchmark.results import Result
from scripts.benchmark.tables import rate, tables

GOOD = Result(2.0, 1000.0, 1.002)


@pytest.mark.parametrize("change", [{"ess": 399.0}, {"r_hat": 1.02}, {"divergent": 0.02}, {"ess": 0.0}])
def test_a_run_that_has_not_converged_is_no_rate_and_gives_no_ratio(change):
    runs = {"gibbs": [GOOD] * 3, "paper": [GOOD], "nutpie, centred": [GOOD._replace(**change)]}
    row = next(tables({"svar": {"runs": runs, "steps": {}}})).splitlines()[-1].split(" | ")
    assert row[2:4] == ["500", "500†"] and "not converged in 2 s" in row[4] and row[5] == "none |"


def test_the_ratio_is_to_the_best_peers_median():
    slow = [GOOD._replace(seconds=seconds) for seconds in (10.0, 20.0, 400.0)]
    assert rate(slow) == 50
    runs = {"gibbs": [GOOD], "paper": [GOOD], "a": slow[2:], "b": slow}
    assert next(tables({"svar": {"runs": runs, "steps": {}}})).endswith("**10** |")
