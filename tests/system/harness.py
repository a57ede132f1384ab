"""What the system tests share: the binary, polling, and a client for their own S3 server."""

import json
import os
import socket
import subprocess
import time
import urllib.parse
import urllib.request
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("BINARY", ROOT / "target" / "debug" / "ocdl")).resolve()
SAMPLES = ROOT / "samples"
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def run(*command, **options):
    options = {"timeout": 300, "text": True, "capture_output": True} | options
    result = subprocess.run(list(map(str, command)), **options)
    assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
    return result.stdout


def ocdl(*arguments, env=None):
    """Runs the binary with none of the caller's variables, so that it can find no cloud."""
    return run(BINARY, *arguments, env=env or {})


def inspected(*arguments, env=None):
    return list(map(json.loads, ocdl("inspect", *arguments, "--json", env=env).splitlines()))


def pixels(path, *flags):
    """The rows, columns and channels that ocdl reads. Denoising with no noise changes nothing."""
    unit, out = path.parent / "unit.npy", path.parent / "out.npy"
    np.save(unit, np.ones((1, 1, 1), "float32"))
    ocdl("denoise", unit, path, "--sigma", 0, "--out", out, *flags)
    return np.atleast_3d(np.load(out))


def eventually(what, check, seconds=120):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if value := check():
                return value
        except OSError:
            pass
        time.sleep(0.1)
    raise AssertionError(f"gave up waiting for {what}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def fetch(url, **headers):
    with DIRECT.open(urllib.request.Request(url, headers=headers), timeout=5) as response:
        return response.read()


def metrics(address, **headers):
    lines = fetch(f"http://{address}/metrics", **headers).decode().splitlines()
    pairs = (line.removeprefix("ocdl_").split() for line in lines if not line.startswith("#"))
    return {name: float(value) for name, value in pairs}


class SeaweedFS:
    """A real S3 server on loopback, with the bucket `images`."""

    keys = {"AWS_ACCESS_KEY_ID": "demo", "AWS_SECRET_ACCESS_KEY": "demo"}

    def __init__(self, folder):
        self.log = (folder / "log").open("w")
        flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
        self.process = subprocess.Popen(
            ["weed", "mini", f"-dir={folder}", *flags],
            env=self.keys | {"S3_BUCKET": "images", "PATH": os.environ["PATH"]},
            stdout=self.log,
            stderr=self.log,
        )
        self.environment = self.keys | {"AWS_ENDPOINT_URL": "http://127.0.0.1:8333"}

    def load(self, folder):
        run("sh", ROOT / "deploy/kubernetes/demo/load.sh", "127.0.0.1", folder)
        eventually("S3", lambda: socket.create_connection(("127.0.0.1", 8333)).close() is None)

    def put(self, folder):
        """Like `load`, for files of any size."""
        eventually("S3", lambda: socket.create_connection(("127.0.0.1", 8333)).close() is None)
        for file in filter(Path.is_file, folder.rglob("*")):
            key = urllib.parse.quote(file.relative_to(folder.parent).as_posix())
            url, kind = f"http://127.0.0.1:8888/buckets/images/{key}", "application/octet-stream"
            request = urllib.request.Request(
                url, file.read_bytes(), {"Content-Type": kind}, method="PUT"
            )
            eventually(key, lambda request=request: DIRECT.open(request, timeout=60).read())

    def read(self, key):
        return fetch(f"http://127.0.0.1:8888/buckets/images/{urllib.parse.quote(key)}")

    def stop(self):
        self.process.kill()
        self.process.wait()
        self.log.close()
