"""The executor seam, with a real Dask scheduler and two worker processes on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from l3.errors import L3Error
from l3.simulation import load_scene
from l3.training.design import Constraints, design
from l3.training.evaluation import compare
from l3.training.executor import check_visible, executor

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def kill_a_worker_in_its_first_task(client, marker):
    class Killer(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and str(key).startswith("scores"):
                try:
                    marker.touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(Killer())


def test_a_cluster_that_loses_a_worker_gives_the_rows_of_a_local_run(cluster, tmp_path):
    for seed in 1, 2:
        np.save(
            tmp_path / f"{seed}.npy", load_scene("dead-leaves", size=(64, 64), seed=seed).cube()[..., 2:33]
        )
    options = {
        "train_scenes": [tmp_path / "1.npy"],
        "scenes": [tmp_path / "2.npy"],
        "reading": {"wavelengths_nm": range(400, 701, 10)},
        "target": "reflectance",
        "luminances_cd_m2": [20],
        "candidates": 32,
        "finalists": 1,
        "method": "global",
        "effort": 0.01,
        "cache": False,
    }
    constraints = Constraints(palette=list("RGBW"), minimum={"W": 1})
    local = design("bayer", constraints, workers=1, **options)
    with distributed.Client(cluster, set_as_default=False) as client:
        kill_a_worker_in_its_first_task(client, tmp_path / "killed")
    remote = design("bayer", constraints, scheduler=cluster.scheduler_address, **options)
    assert (tmp_path / "killed").exists()
    assert len(local.results.rows) == 2 and remote.results.rows == local.results.rows
    assert remote.to_dict() == local.to_dict()


def test_a_scene_that_workers_cannot_see_is_refused(cluster, tmp_path):
    with executor(cluster.scheduler_address) as pool:
        check_visible(pool, [tmp_path])
        with pytest.raises(L3Error, match=r"gone.npy: worker tcp://127.0.0.1:\d+ cannot see it"):
            check_visible(pool, [tmp_path / "gone.npy"])


def test_arguments_and_errors_travel_unchanged(cluster):
    def refuse(key):
        raise L3Error(f"no {key}")

    with executor(cluster.scheduler_address) as pool:
        assert list(pool.map(len, iter([(abs, -1), ()]))) == [2, 0]
        with pytest.raises(L3Error, match="no way"):
            pool.submit(refuse, key="way").result()


def test_a_closed_port_is_refused(run, monkeypatch):
    monkeypatch.setattr("l3.training.executor._CONNECT_S", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert (
            f"{address}: no Dask scheduler" in run("design", "bayer", "--scheduler", address, status=2).stderr
        )


def test_a_scheduler_without_workers_is_refused(monkeypatch):
    monkeypatch.setattr("l3.training.executor._FIRST_WORKER_S", 0.3)
    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(L3Error, match="has no workers"),
        executor(empty.scheduler_address),
    ):
        pass


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(L3Error, match=r"l3cam\[cluster\]"), executor("unused"):
        pass


def test_one_worker_is_this_process():
    with executor(workers=1) as pool:
        assert pool.submit(os.getpid).result() == os.getpid()
    with pytest.raises(L3Error, match="at least 1"), executor(workers=0):
        pass


def test_a_script_needs_no_main_guard_and_stops_cleanly_on_ctrl_c(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, signal, time\n"
        "from l3.training.executor import executor\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "try:\n"
        "    with executor(workers=2) as pool:\n"
        "        worker = pool.submit(os.getpid).result()\n"
        "        results = pool.map(time.sleep, [600] * 8)\n"
        "        print(worker, flush=True)\n"
        "        list(results)\n"
        "except KeyboardInterrupt:\n"
        "    print('stopped')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py"], start_new_session=True, **pipes
    ) as script:
        try:
            worker = int(script.stdout.readline())
            time.sleep(0.2)
            os.killpg(script.pid, signal.SIGINT)
            assert script.communicate(timeout=120) == ("stopped\n", "")
        finally:
            script.kill()
    assert worker != script.pid
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_a_method_from_a_file_that_the_workers_lack_runs_on_them(cluster, tmp_path):
    (tmp_path / "helper_of_mine.py").write_text("GAIN = 0.5\ndef gain():\n    return GAIN\n")
    (tmp_path / "mine.py").write_text(
        "import os, helper_of_mine\n"
        "def grey(raw, setup):\n"
        f"    assert os.getpid() != {os.getpid()}\n"
        "    return helper_of_mine.gain() * raw.linear()[..., None] * setup.output.white\n"
    )
    options = {"scenes": load_scene("dead-leaves", size=(48, 48)), "luminances_cd_m2": 20}
    remote = compare(
        "bayer", methods={"m": f"{tmp_path}/mine.py:grey"}, scheduler=cluster.scheduler_address, **options
    )
    here = {"m": lambda raw, setup: 0.5 * raw.linear()[..., None] * setup.output.white}
    assert remote.rows == compare("bayer", methods=here, workers=1, **options).rows
