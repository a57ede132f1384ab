"""A cluster against real SeaweedFS, and listings with keys that object_store cannot express."""

import json
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
from harness import SAMPLES, SeaweedFS, free_port, ocdl
from PIL import Image

FLAGS = ("--filters", 6, "--filter-size", 5, "--epochs", 1)


def test_a_cluster_on_more_than_a_page_of_keys_equals_local_mode(seaweedfs, spawn, tmp_path):
    photograph = np.asarray(Image.open(SAMPLES / "camera.png"))
    names = [f"{i % 7}/{i}.png" for i in range(1100)] + ["a b/é.png", "[1].png", "scan#123"]
    for index, name in enumerate(names):
        path = tmp_path / "many" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        top, left = 13 * (index // 35), 13 * (index % 35)
        Image.fromarray(photograph[top : top + 32, left : left + 32]).save(path, "PNG")
    seaweedfs.load(tmp_path / "many")

    address, environment = f"127.0.0.1:{free_port()}", seaweedfs.environment
    places = ("s3://images/many", "--out", "s3://images/runs/many")
    workers = [spawn("worker", "--coordinator", address, env=environment) for _ in range(2)]
    ocdl(
        "coordinator",
        *places,
        *FLAGS,
        "--listen",
        address,
        "--checkpoint-every",
        "200ms",
        env=environment,
    )
    assert [worker.wait(60) for worker in workers] == [0, 0]

    record = json.loads(seaweedfs.read("runs/many/run.json"))
    assert (record["images"], record["samples"], record["skipped"]) == (len(names), len(names), 0)
    ocdl("train", tmp_path / "many", "--out", tmp_path / "local", *FLAGS)
    assert (
        seaweedfs.read("runs/many/dictionary.npy")
        == (tmp_path / "local/dictionary.npy").read_bytes()
    )


def test_odd_keys_do_not_shorten_a_listing():
    """SeaweedFS cannot hold such keys, so a mock serves them."""
    good = [f"{i:04}.pgm" for i in range(40)]
    odd = ["0007//double.pgm", "0021\ttab.pgm", "0039/../up.pgm"]
    keys, body = sorted([*good, *odd, "0011/", "0030/Icon\r"]), b"P5 1 1 255 a"

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            query, reply = dict(urllib.parse.parse_qsl(self.path.partition("?")[2])), body
            if "list-type" in query:
                first = sum(key <= query.get("start-after", "") for key in keys)
                first = int(query.get("continuation-token", first))
                last = first + min(16, int(query["max-keys"]))
                reply = "".join(
                    f"<Contents><Key>{key.replace(chr(13), '&#13;')}</Key>"
                    f"<Size>{0 if key.endswith('/') else len(body)}</Size>"
                    "<LastModified>2020-01-01T00:00:00Z</LastModified></Contents>"
                    for key in keys[first:last]
                )
                if last < len(keys):
                    reply += f"<NextContinuationToken>{last}</NextContinuationToken>"
                reply = f"<ListBucketResult>{reply}</ListBucketResult>".encode()
            self.send_response_only(200)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = SeaweedFS.keys | {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.server_port}"
        }
        try:
            output = ocdl("inspect", "s3://bucket", "--json", env=environment)
        finally:
            server.shutdown()
    lines = [json.loads(line) for line in output.splitlines()]
    assert [line["key"] for line in lines if "error" not in line] == good
    assert [line["key"] for line in lines if "error" in line] == odd
