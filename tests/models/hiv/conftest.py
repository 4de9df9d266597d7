import pytest


@pytest.fixture
def hiv(real_data):
    """The settings of the fits with published check values."""
    return {
        "data": real_data / "hiv" / "hiv_county_2008_2015.csv",
        "join": real_data / "hiv" / "county_covariates_2014.csv",
        "covariates": "pct_poverty + pct_uninsured + gini",
        "seed": 1,
    }
