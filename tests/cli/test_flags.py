"""The flags that are made from a model's options."""

import pytest

from zoo.errors import InputError


def test_only_a_switch_that_robust_may_turn_on_is_listed_with_its_negative(cli):
    growth, areas = (cli("fit", name, "--help")[1] for name in ("covid-richards", "hiv-svar"))
    assert "--no-baseline" in growth and "--no-trend" in areas and "--no-cumulate" not in growth


@pytest.mark.parametrize(("flag", "cumulate"), [("--cumulate", True), ("--no-cumulate", False)])
def test_an_unlisted_negative_still_works(cli, monkeypatch, flag, cumulate):
    def stop(folder, settings, *_, **__):
        raise InputError(f"options: {settings.options}")

    monkeypatch.setattr("zoo.workflow.folder.resume.fit_in", stop)
    assert f"options: {{'cumulate': {cumulate}}}" in cli("fit", "covid-richards", flag)[2]
