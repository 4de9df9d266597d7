"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import subprocess
import sys

import pandas as pd
import pytest

import zoo
from tests.helpers import ROOT, SHORT, assert_same_draws, wait_until
from tests.toy import toy_data
from zoo.workflow.sampling import cluster as clusters
from zoo.workflow.sampling import rounds
from zoo.workflow.sampling.executor import each_result, open_pool
from zoo.workflow.sampling.state import Progress

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path):
    """Its address, and its workers, each in an empty folder of its own."""
    processes, file = [], tmp_path / "scheduler.json"

    environment = os.environ | {"PYTHONPATH": str(ROOT)}

    def start(*words):
        (folder := tmp_path / str(len(processes))).mkdir()
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        processes.append(
            subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder, env=environment)
        )

    try:
        start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny", "--memory-limit", "0")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_scheduler_needs_no_package_a_wait_is_explained_and_a_late_worker_is_checked(tmp_path, capsys):
    processes, file = [], tmp_path / "scheduler.json"

    def start(package, *words):
        """With a stand-in for pymc-zoo."""
        (folder := tmp_path / words[0]).mkdir()
        (folder / "zoo.py").write_text(package)
        command = [sys.executable, "-m", "dask", *words, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen(command, cwd=folder, env=os.environ | {"PYTHONPATH": str(folder)}))

    try:
        start("raise ImportError", "scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address, results = json.loads(file.read_text())["address"], []
        with open_pool(Progress(1, 1, 1, []), 1, address) as pool:
            pool.submit("key", getattr, "size")
            assert pool.collect() == [] and "has no workers. Waiting for one" in capsys.readouterr().err
            start("__version__ = '0.0.1'", "worker", address, "--nthreads", "1", "--no-nanny")
            wait_until(lambda: results.extend(pool.collect()) or results)
        assert isinstance(error := results[0][1], zoo.InputError) and "joined later has 0.0.1" in str(error)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_runs_a_task_and_passes_on_its_error():
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as local:
        results = dict(each_result(divmod, 7, [2, 0], 1, scheduler=local.scheduler_address))
    assert results[0] == (3, 1) and isinstance(results[1], ZeroDivisionError)


def test_a_worker_with_other_code_is_refused_at_the_same_version(monkeypatch):
    digests = iter(["the client's", "the worker's"])
    monkeypatch.setattr(clusters, "source_digest", lambda: next(digests))
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **loopback) as local,
        pytest.raises(zoo.InputError, match="that version number but different code"),
    ):
        clusters.connect(local.scheduler_address)


def test_the_digest_follows_the_source_and_not_its_line_endings(monkeypatch, tmp_path):
    monkeypatch.setattr(zoo, "__file__", str(tmp_path / "__init__.py"))
    digests = []
    for source in (b"x = 1\n", b"x = 1\r\n", b"x = 2\n"):
        (tmp_path / "model.py").write_bytes(source)
        digests.append(clusters.source_digest.__wrapped__())
    assert digests[0] == digests[1] != digests[2]


@pytest.mark.slow
def test_the_cluster_gives_the_local_results_even_when_a_worker_is_killed(toy, cluster, monkeypatch):
    (address, workers), store, how = cluster, Progress.store, SHORT | {"chains": 4}
    local = zoo.fit("toy", **how)
    assert_same_draws(zoo.fit("toy", scheduler=address, **how), local)

    def store_and_kill(self, chain, first, columns):
        if first == 20:
            workers[0].kill()
        store(self, chain, first, columns)

    monkeypatch.setattr(rounds, "STRETCH_SECONDS", 0.0)
    monkeypatch.setattr(Progress, "store", store_and_kill)
    assert_same_draws(zoo.fit("toy", scheduler=address, **how), local)
    assert workers[0].poll() is not None and workers[1].poll() is None

    there, here = (zoo.fit("toy", toy_data(), by="part", scheduler=scheduler, **SHORT) for scheduler in (address, None))
    pd.testing.assert_frame_equal(there.summary(), here.summary())
    scores = [zoo.backtest("toy", origins=2, scheduler=scheduler, **SHORT) for scheduler in (address, None)]
    pd.testing.assert_frame_equal(*scores)
