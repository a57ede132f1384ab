"""What gRPC, the coordinator and a slow store cost, on loopback."""

import json
import os
import socket
import threading
import time
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from . import images, product
from .study import Study

# The automatic batch is 40 after 3,200 samples.
GROWN = (800, "--batch", 40)
# One step whose tasks are as large as those of the largest automatic batch.
FULL = (4096, "--batch", 4096)


def cluster(data: Path, samples: int, *flags: object) -> tuple[Path, float, float, float]:
    """A run with two one-thread workers: its folder, the CPU seconds of the coordinator and of the
    workers, and the bytes of statistics received."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    run = product.fresh()
    workers = [
        product.Process("worker", "--coordinator", address, "--threads", 1) for _ in range(2)
    ]
    flags = ("--out", run, "--samples", samples, "--listen", address, *flags)
    coordinator = product.Process("coordinator", data, *flags)
    working = sum(worker.finish().cpu_seconds for worker in workers)
    status = json.loads(product.call("status", "--coordinator", address, "--json").output)
    return run, coordinator.finish().cpu_seconds, working, status["received_bytes"]


def rate(run: Path) -> float:
    """Samples per second after the first tenth, when every worker has joined."""
    points = [json.loads(line) for line in (run / "metrics.jsonl").read_text().splitlines()]
    first, last = points[len(points) // 10], points[-1]
    return float((last["samples"] - first["samples"]) / (last["seconds"] - first["seconds"]))


@contextmanager
def slow_bucket(folder: Path, latency: float) -> Iterator[None]:
    """Serves `folder` as s3://images, simulating `latency` on every request."""
    objects = {path.name: path.read_bytes() for path in images.files(folder)}
    date = "<LastModified>2020-01-01T00:00:00Z</LastModified>"
    entry = "<Contents><Key>{}</Key><Size>{}</Size>" + date + "</Contents>"
    entries = "".join(entry.format(key, len(body)) for key, body in objects.items())
    listing = f"<ListBucketResult>{entries}</ListBucketResult>".encode()

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            time.sleep(latency)
            body = objects.get(urllib.parse.unquote(self.path.removeprefix("/images/")), listing)
            self.send_response_only(200)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Last-Modified", "Wed, 01 Jan 2020 00:00:00 GMT")
            self.send_header("ETag", '"0"')
            self.end_headers()
            self.wfile.write(body)

    class Server(ThreadingHTTPServer):
        request_queue_size = 256

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
        os.environ["AWS_ACCESS_KEY_ID"] = os.environ["AWS_SECRET_ACCESS_KEY"] = "benchmark"
        try:
            yield
        finally:
            server.shutdown()


def run(study: Study) -> None:
    """Throughput against local mode, and the coordinator's share at full task size."""
    local, _ = product.train(study.train, *GROWN)
    rates = {"`ocdl train --threads 2`": rate(local)}
    rates["two one-thread workers"] = rate(cluster(study.train, *GROWN)[0])
    for latency in (0, 50):
        with slow_bucket(study.train, latency / 1e3):
            remote, _ = product.train("s3://images", *GROWN)
        rates[f"`ocdl train` from a simulated store, {latency} ms a read"] = rate(remote)
    rows = [
        [name, f"{value:.1f}", f"{100 * value / rate(local):.0f} %"]
        for name, value in rates.items()
    ]
    study.table("throughput", ["set-up", "samples per second", "of local"], rows)

    _, coordinating, working, received = cluster(study.train, *FULL, "--init", local)
    row = [
        f"{received / FULL[0] / 1e3:.1f} kB",
        f"{100 * coordinating / working:.2f} %",
        f"{1e3 * working / FULL[0]:.1f} ms",
    ]
    study.table(
        "coordinator", ["received per sample", "coordinator CPU", "worker CPU per sample"], [row]
    )
