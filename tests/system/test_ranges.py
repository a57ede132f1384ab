"""Datasets in a bucket: what a few samples cost, and how a cluster reads them."""

import json
import socket
import socketserver
import threading

import h5py
import numpy as np
import pandas as pd
import pytest
import soundfile
import zarr
from datasets import BRIEFLY, noise
from harness import free_port, ocdl

S3 = ("127.0.0.1", 8333)
STACK, SIGNAL = (4000, 96, 96), (40_000_000, 1)


@pytest.fixture
def counter(seaweedfs):
    """The environment for a way to the bucket, and the sizes of all that has come back that way."""
    received = []

    def pass_on(source, target, sizes):
        try:
            while data := source.recv(1 << 16):
                sizes.append(len(data))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)
        except OSError:
            pass

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            # A large buffer would take, and count, a random few megabytes of each download that is
            # dropped after its first bytes.
            self.request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 16)
            with socket.create_connection(S3) as store:
                threading.Thread(
                    target=pass_on, args=(self.request, store, []), daemon=True
                ).start()
                pass_on(store, self.request, received)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        endpoint = f"http://127.0.0.1:{server.server_address[1]}"
        yield seaweedfs.keys | {"AWS_ENDPOINT_URL": endpoint}, received
        server.shutdown()


def as_hdf5(path, array, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("session/data", data=array, **options)


def as_zarr(path, array, **options):
    zarr.open_group(path).create_array("session/data", data=array, compressors=None, **options)


@pytest.mark.parametrize(
    ("name", "write", "shape", "options"),
    [
        ("chunks.h5", as_hdf5, STACK, {"chunks": (1, 48, 96)}),
        ("signal.h5", as_hdf5, SIGNAL, {}),
        ("shards.zarr", as_zarr, STACK, {"chunks": (1, 96, 96), "shards": (500, 96, 96)}),
        ("signal.zarr", as_zarr, SIGNAL, {"chunks": (2**17, 1)}),
    ],
)
def test_a_few_samples_cost_about_their_own_bytes(
    seaweedfs, counter, tmp_path, name, write, shape, options
):
    (folder := tmp_path / name.replace(".", "-")).mkdir()
    array = np.random.default_rng(0).random(shape, "f4")
    write(folder / name, array, **options)
    seaweedfs.put(folder)
    (environment, received), costs = counter, []
    flags = ["--axes", "nyx"] if shape == STACK else []
    flags += BRIEFLY[:-2]
    for samples in [4, 64]:
        received.clear()
        out = tmp_path / f"run-{samples}"
        ocdl(
            "train",
            f"s3://images/{folder.name}/{name}",
            "--out",
            out,
            *flags,
            "--samples",
            samples,
            env=environment,
        )
        costs.append(sum(received))
    images = json.loads((out / "run.json").read_text())["images"]
    own = array.nbytes / images
    print(f"{name}: {own:.0f} bytes in an image, {(costs[1] - costs[0]) / 60:.0f} for a sample")
    assert images > 100 and own * 60 <= costs[1]
    assert (costs[1] - costs[0]) / 60 < 1.1 * own + 2**17
    assert costs[0] < array.nbytes / 3


def test_a_cluster_reads_each_format_from_a_bucket_as_one_process_does(seaweedfs, spawn, tmp_path):
    (data := tmp_path / "formats").mkdir()
    array = noise((600_000, 1)) / 9
    as_hdf5(data / "a.h5", array, compression="gzip")
    as_zarr(data / "b.zarr", array, chunks=(50_000, 1), shards=(200_000, 1))
    zarr.create_array(data / "c", data=array[:9000], zarr_format=2)
    soundfile.write(data / "d.flac", np.tile(array, (2, 1)), 8000)
    (tables := tmp_path / "tables").mkdir()
    pd.DataFrame(array.round(3), columns=["x"]).to_csv(tables / "a.csv")

    for folder, images in [(data, 9), (tables, 4)]:
        seaweedfs.put(folder)
        address, environment = f"127.0.0.1:{free_port()}", seaweedfs.environment
        flags, out = (*BRIEFLY[:-2], "--epochs", 1), tmp_path / f"{folder.name}-cluster"
        workers = [spawn("worker", "--coordinator", address, env=environment) for _ in range(2)]
        ocdl(
            "coordinator",
            f"s3://images/{folder.name}",
            "--out",
            out,
            *flags,
            "--listen",
            address,
            env=environment,
        )
        assert [worker.wait(60) for worker in workers] == [0, 0]
        record = json.loads((out / "run.json").read_text())
        assert (record["images"], record["skipped"]) == (images, 0)
        ocdl("train", folder, "--out", local := tmp_path / f"{folder.name}-local", *flags)
        assert (out / "dictionary.npy").read_bytes() == (local / "dictionary.npy").read_bytes()
