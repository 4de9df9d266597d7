"""What an earlier format left implicit is explicit once a run is opened, and its original command still fits it."""

import json
from dataclasses import replace

import pytest

import zoo
from tests.helpers import ROOT, reopened_as_format
from tests.toy import toy_data
from zoo.models import MODELS, lookup
from zoo.workflow.folder import storage
from zoo.workflow.folder.changes import differences
from zoo.workflow.inputs.request import gather
from zoo.workflow.sampling.settings import Sampling

SAMPLING = Sampling("gibbs", 2, 1, 1)


def migrate(saved, version):
    return saved.without_variables("sigma2") if version < 3 else saved


@pytest.mark.parametrize(
    ("version", "last_unit", "reported"), [(2, "U9", ["level"]), (3, "U9", ["level", "sigma2"]), (4, "U10", None)]
)
def test_a_migrated_run_keeps_its_meaning_when_it_is_saved_again(version, last_unit, reported, toy, monkeypatch):
    spec = replace(toy, migrate=f"{__name__}:migrate")
    monkeypatch.setitem(MODELS, "toy", spec)
    migrated = reopened_as_format(gather(spec, toy_data(n_units=10), {}), version)
    saved_again, _ = storage.request_of(json.loads(json.dumps(storage.record(migrated, SAMPLING))), "the run")

    for model in (migrated.build(), saved_again.build()):
        assert model.data.units[-1] == last_unit
        assert model.reported == (reported or list(toy.variables))


def test_an_option_that_robust_has_gained_since_stays_off(toy):
    record = storage.record(gather(replace(toy, robust={}), toy_data(), {"robust": True}), SAMPLING)
    del record["run_format"], record["options"]["totals"]
    saved, _ = storage.request_of(record, "the run")

    assert not saved.options["totals"]
    assert differences(saved, gather(toy, toy_data(), {"robust": True})) == []
    assert differences(saved, gather(toy, toy_data(), {"totals": True})) == ["--totals (False, not True)"]


def test_other_neighbours_are_a_difference(florida):
    star = [(fips, "12001") for fips in florida["fips"].unique()]
    bundled, given = (gather(lookup("hiv-svar"), florida, keywords) for keywords in ({}, {"adjacency": star}))
    assert differences(bundled, given) == ["--adjacency"]


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted((ROOT / "tests" / "fixtures").glob("*.nc")), ids=lambda file: file.stem)
def test_every_saved_run_that_has_its_chains_can_be_extended(file, tmp_path):
    (tmp_path / "posterior.nc").write_bytes(file.read_bytes())
    run = storage.load(tmp_path)
    name = run.model.spec.name
    if run.progress is None:
        with pytest.raises(zoo.InputError, match="without its chains"):
            zoo.fit(name, out=tmp_path, resume=True)
        return

    before = run.idata["posterior"].to_dataset()
    size = before.sizes["draw"]
    after = zoo.fit(name, out=tmp_path, resume=True, draws=size + 10, cores=1).idata["posterior"].to_dataset()
    assert after.sizes["draw"] == size + 10 and after.isel(draw=slice(size)).equals(before)
    assert zoo.load(tmp_path).model.observations == run.model.observations
