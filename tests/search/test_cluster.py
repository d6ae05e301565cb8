import contextlib
import json
import os
import secrets
import signal
import socket
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
import psutil
import pytest

from jaxcast import InputError, Run
from jaxcast.search import cluster
from jaxcast.search.cluster import RayWorker, ray_workers
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution
from jaxcast.search.ray_connection import check_address, cluster_platform
from jaxcast.storage import run
from tests import child, made

GRID = {"seeds": 4, "max_epochs": 6, "models": ("dlinear", "naive")}
HEAD = "127.0.0.1:6379"  # in the test's own namespace
RAY_SETTINGS = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ADDRESS": ""}
RAY_SETTINGS |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
RAY_SETTINGS |= {"RAY_raylet_start_wait_time_s": "300", "RAY_agent_register_timeout_ms": "300000"}  # if busy
needs_ray = pytest.mark.skipif(not find_spec("ray"), reason="needs the ray extra")


@pytest.mark.parametrize(
    "address", ["local", "head", "head:port", ":6379", "head:99999", "http://head:8265", "["]
)
def test_what_is_no_address_is_refused(address):
    with pytest.raises(InputError, match="Write the HOST:PORT"):
        check_address(address)


def test_a_closed_port_is_refused():
    with socket.socket() as unheard, pytest.raises(InputError, match=r"no Ray cluster answered.*ray start"):
        unheard.bind(("127.0.0.1", 0))
        check_address(f"127.0.0.1:{unheard.getsockname()[1]}")


def test_another_kind_of_server_is_refused():
    def answer():
        with server.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(InputError, match="another kind"):
        threading.Thread(target=answer, daemon=True).start()
        check_address(f"127.0.0.1:{server.getsockname()[1]}")


def start_node(name, *flags):
    """A node of one core. Its processes know it by TEST_NODE."""
    where = [f"--address={HEAD}"]
    if name == "head":
        where = ["--head", "--port=6379", "--include-dashboard=false"]
    command = [sys.executable, "-m", "ray.scripts.scripts", "start", *where, *flags, "--num-cpus=1"]
    command += ["--disable-usage-stats", "--object-store-memory=100000000"]
    subprocess.run(command, env={**os.environ, "TEST_NODE": name}, stdout=sys.stderr, check=True)


def processes(node):
    """Those of a node. The namespace holds no process that this test did not start."""
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("TEST_NODE") == node:
                yield process


def hosts(node):
    return [process for process in processes(node) if process.name().startswith("ray::_Host")]


def train_through_losses(out):
    """Kill a worker once lanes are under way, and later a whole node."""
    start_node("head")
    start_node("other")
    submit, seen = RayWorker.submit, {"lost": 0, "killed": []}

    def count(future):
        seen["lost"] += future.exception() is not None

    def submit_and_kill(worker, job):
        epochs = max(len(progress.curve) for progress in job.lanes)
        if epochs >= 2 and not seen["killed"] and hosts("other") and hosts("head"):
            seen["threads"] = [host.environ()["PJRT_NPROC"] for host in hosts("head") + hosts("other")]
            seen["killed"].append("worker")
            victims = hosts("head")
        elif epochs >= 4 and seen["killed"] == ["worker"] and seen["lost"]:
            seen["killed"].append("node")
            victims = list(processes("other"))
        else:
            victims = []
        future = submit(worker, job)
        future.add_done_callback(count)
        for victim in victims:
            with contextlib.suppress(psutil.NoSuchProcess):
                victim.send_signal(signal.SIGKILL)
        return future

    RayWorker.submit = submit_and_kill
    made.train(Path(out), how=Execution(ray=HEAD, limits=Limits(seconds=0)), **GRID)
    print(json.dumps(seen))


@needs_ray
@pytest.mark.slow
def test_two_nodes_lose_a_worker_and_a_node_but_no_result(tmp_path):
    output = child.call_isolated(train_through_losses, tmp_path / "ray", **RAY_SETTINGS)
    seen = json.loads(output.splitlines()[-1])
    assert seen["killed"] == ["worker", "node"] and seen["lost"] >= 2
    assert seen["threads"] == ["1", "1"]

    spread, local = Run(tmp_path / "ray"), made.train(tmp_path / "local", **GRID)
    assert spread.manifest["launches"][0]["device"] == "2 x cpu"
    pd.testing.assert_frame_equal(*(r.results.drop(columns=made.CLOCKS) for r in (spread, local)), rtol=1e-5)
    pd.testing.assert_frame_equal(spread.curves, local.curves, rtol=1e-5)
    # The table would hide a lane that was stored twice; the parts do not.
    parts = [json.loads((part / "jaxcast.json").read_text()) for part in run.parts(spread.path / "lanes")]
    assert sum(len(part["record"]["lanes"]) for part in parts) == len(local.results)


def ask_for_accelerators(out):
    """Ray takes a node's word for what it has. JAX does not, and gives the workers a CPU."""
    import ray

    with pytest.raises(InputError, match="no Ray cluster answered at auto"), ray_workers("auto", 1):
        pass
    for node, flag, kind in [("head", '--resources={"TPU": 1}', "TPU"), ("other", "--num-gpus=1", "GPU")]:
        start_node(node, flag)
        assert cluster_platform("auto") == kind.lower()
        extra = "tpu" if kind == "TPU" else "cuda"
        with pytest.raises(InputError, match=f"asked for a {kind}, and JAX gave it a CPU.*ray,{extra}"):
            made.train(Path(out), how=Execution(ray="auto"))
        assert not Path(out, "jaxcast.json").exists()
        print(kind)

    class Host(cluster._Host):
        def started(self, kind):
            return "gpu", "Mock GPU", super().started(kind)[2]

    cluster._Host = Host
    with ray_workers("auto", 8) as (worker,):
        assert worker.compilers and not ray.available_resources().get("GPU")
    run = made.train(
        Path(out), ("dlinear", "naive"), how=Execution(ray="auto"), platform="gpu", window=(8, 16)
    )
    assert run.manifest["launches"][0]["device"] == "1 x Mock GPU"
    assert sorted(run.results["status"]) == ["converged", "max_epochs", "max_epochs"]


@needs_ray
@pytest.mark.slow
def test_workers_ask_for_the_clusters_accelerators_and_refuse_a_cpu(tmp_path):
    assert child.call_isolated(ask_for_accelerators, tmp_path, **RAY_SETTINGS).split()[-2:] == ["TPU", "GPU"]
