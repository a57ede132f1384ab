"""What gRPC, the coordinator and a slow store cost, on loopback."""

import json
import os
import threading
import time
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from . import images, product
from .study import Study
from .workers import Job, real

# The automatic batch is 40 after 400 samples.
GROWN = (800, "--batch", 40)
# Filters and their side, for what the coordinator costs.
LARGE = ((256, 8), (256, 16))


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


def throughput(study: Study) -> None:
    """Samples per second against local mode."""
    local, _ = product.train(study.train, *GROWN)
    rates = {"`ocdl train --threads 2`": rate(local)}
    rates["two one-thread workers"] = rate(
        real(Job(study.train, 32, GROWN[0], GROWN[1:]), 2, 1).run
    )
    for latency in (0, 50):
        with slow_bucket(study.train, latency / 1e3):
            remote, _ = product.train("s3://images", *GROWN)
        rates[f"`ocdl train` from a simulated store, {latency} ms a read"] = rate(remote)
    rows = [
        [name, f"{value:.1f}", f"{100 * value / rate(local):.0f} %"]
        for name, value in rates.items()
    ]
    study.table("throughput", ["set-up", "samples per second", "of local"], rows)


def coordinator(study: Study) -> None:
    """What it costs with large dictionaries, over 1,600 samples."""
    rows = []
    for filters, side in LARGE:
        result = real(Job(study.train, filters, 1600, ("--filter-size", side)), 2, 1)
        call, working = result.coordinator, result.worker_cpu_seconds
        share, memory = f"{100 * call.cpu_seconds / working:.2f} %", f"{call.peak_megabytes:.0f} MB"
        rows.append([f"{side}×{side}×{filters}", f"{working / 1.6:.0f} ms", share, memory])
    header = ["dictionary", "workers' CPU per sample", "coordinator's CPU", "its memory"]
    study.table("coordinator", header, rows)


def run(study: Study) -> None:
    """Both."""
    throughput(study)
    coordinator(study)
