"""The shipped Dockerfile and Compose files, under faults."""

import json
import os
import re
import subprocess
from pathlib import Path
from urllib.error import HTTPError

import numpy as np
import pytest
import standins
from harness import ROOT, SAMPLES, eventually, fetch, free_port, metrics, ocdl, run
from PIL import Image

PROJECT = f"ocdltest{os.getpid()}"
FLAGS = "--samples 2000 --filters 8 --region 48 --checkpoint-every 1s"


@pytest.fixture(scope="module")
def variables(tmp_path_factory, composer):
    folder = tmp_path_factory.mktemp("compose")
    images = standins.make_all(PROJECT, folder) | {"IMAGE": f"{PROJECT}-ocdl"}
    settings = {"RUNS": str(folder / "runs"), "PAGE_PORT": str(free_port()), "THREADS": "1"}
    variables = images | settings | {"PATH": os.environ["PATH"], "FLAGS": FLAGS}
    variables["COMPOSER"] = composer
    yield variables
    print(compose(variables, "logs", "--tail", 8, "--no-color"))
    compose(variables, "down", "--volumes", "--timeout", 1)
    subprocess.run(["docker", "rmi", *reversed(images.values())], capture_output=True)


def compose(variables, *arguments, file="compose.yaml"):
    command = [*variables["COMPOSER"].split(), "-p", PROJECT, "-f", ROOT / "deploy" / file]
    return run(*command, *arguments, env=variables)


def dictionary(variables, name):
    with open(f"{variables['RUNS']}/{name}/dictionary.npy", "rb") as file:
        return file.read()


def test_the_cluster_survives_a_kill_a_partition_and_a_restart(variables, tmp_path):
    (images := tmp_path / "images").mkdir()
    for path in SAMPLES.glob("*.png"):
        Image.open(path).crop((150, 100, 250, 200)).save(images / path.name)
    variables = variables | {"IMAGES": str(images), "RUN": "faults"}

    def mid_run(what, check):
        def attempt():
            now = metrics(f"127.0.0.1:{variables['PAGE_PORT']}")
            assert not now["finished"], f"the run ended before {what}"
            return now if check(now) else None

        return eventually(what, attempt)

    def advance():
        """Between faults the store is paused, so the run lasts however fast the machine is."""
        before = mid_run("a status", lambda now: True)["samples_total"]
        run("docker", "unpause", store)
        mid_run("progress", lambda now: now["samples_total"] > before)
        run("docker", "pause", store)

    compose(variables, "up", "--detach", "--scale", "worker=0")
    store, coordinator = (compose(variables, "ps", "-q", s).strip() for s in ("s3", "coordinator"))
    mid_run("the start", lambda now: True)
    page = f"http://127.0.0.1:{variables['PAGE_PORT']}"
    with pytest.raises(HTTPError, match="403"):
        fetch(page, Host="rebound.example")
    assert b"ocdl_workers" in fetch(f"{page}/metrics", Host="coordinator:7071")
    run("docker", "pause", store)
    compose(variables, "up", "--detach", "--no-deps", "--scale", "worker=3", "worker")
    killed, isolated, steady = compose(variables, "ps", "-q", "worker").split()
    assert json.loads(run("docker", "inspect", steady))[0]["Config"]["User"] == "65532:65532"
    mid_run("three workers", lambda now: now["workers"] == 3)
    advance()
    run("docker", "kill", killed)
    mid_run("the kill", lambda now: now["workers"] == 2)
    run("docker", "network", "disconnect", f"{PROJECT}_default", isolated)
    advance()
    mid_run("the partition", lambda now: now["workers"] == 1)
    run("docker", "network", "connect", f"{PROJECT}_default", isolated)
    mid_run("the healing", lambda now: now["workers"] == 2)
    run("docker", "restart", "--time", 0, coordinator)
    # It goes on only once it has seen that the files are the same.
    run("docker", "unpause", store)

    assert run("docker", "wait", coordinator, isolated, steady).split() == ["0"] * 3
    log = compose(variables, "logs", "coordinator")
    assert re.search(r"resuming, .* at [1-9]\d* samples", log)
    ocdl("train", images, "--out", tmp_path, *FLAGS.split())
    assert dictionary(variables, "faults") == (tmp_path / "dictionary.npy").read_bytes()


def test_the_bucket_file_trains_on_a_store_that_it_did_not_start(variables, tmp_path):
    compose(variables, "up", "--detach", "s3")
    compose(variables, "run", "--rm", "-T", "load")
    own = variables | {"DATA": "s3://images/demo", "RUN": "own", "FLAGS": "--samples 8 --linger 3s"}
    own |= {
        "AWS_ENDPOINT_URL": "http://s3:8333",
        "AWS_ACCESS_KEY_ID": "demo",
        "AWS_SECRET_ACCESS_KEY": "demo",
    }
    compose(own, "up", "--scale", "worker=1", file="compose.bucket.yaml")
    ocdl("train", SAMPLES, "--out", tmp_path, "--samples", 8)
    assert dictionary(variables, "own") == (tmp_path / "dictionary.npy").read_bytes()


def test_a_cluster_learns_patterns_and_shards_find_their_events(variables, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(-15, 16)
    (signals := tmp_path / "signals").mkdir()
    for index in range(8):
        signal = rng.normal(0, 0.03, 4000)
        for number, centre in enumerate(range(100, 3900, 200)):
            signal[centre + time] += np.cos([0.3, 0.9][number % 2] * time) * np.hanning(31)
        np.save(signals / f"{index}.npy", signal)
    flags = "--patterns --filter-size 40"
    variables = variables | {"IMAGES": str(signals), "RUN": "events", "FLAGS": flags}
    compose(variables, "up", "--detach", "--scale", "worker=2")
    assert (
        run("docker", "wait", compose(variables, "ps", "-a", "-q", "coordinator").strip()) == "0\n"
    )
    for shard in ("0/2", "1/2"):
        find = (
            "find",
            "/runs/events",
            "s3://images/events",
            "--out",
            "/runs/tables",
            "--shard",
            shard,
        )
        compose(variables, "run", "--rm", "--no-deps", "-T", "coordinator", *find)

    ocdl("train", signals, "--out", tmp_path / "run", *flags.split())
    ocdl("find", tmp_path / "run", signals, "--out", tmp_path / "tables")
    assert dictionary(variables, "events") == (tmp_path / "run/dictionary.npy").read_bytes()
    for name in (f"tables/{index}.npy.csv" for index in range(8)):
        table = Path(variables["RUNS"], name).read_text()
        assert table == (tmp_path / name).read_text() and table.count("\n") == 20
