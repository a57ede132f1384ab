"""The command in a container with little memory, whose limit no allocation shows."""

import os
import subprocess

import numpy as np
import pytest
import standins
from harness import BINARY, SAMPLES, ocdl, run
from PIL import Image

LIMIT = "200m"


@pytest.fixture(scope="module")
def confined(tmp_path_factory):
    """Runs a command in a folder that has a run, and images of a few megapixels."""
    folder = tmp_path_factory.mktemp("memory")
    ocdl("train", SAMPLES, "--out", folder / "run", "--filters", 8, "--samples", 8)
    camera = np.asarray(Image.open(SAMPLES / "camera.png"))
    noise = np.random.default_rng(0).integers(0, 256, (1400, 1400), np.uint8)
    Image.fromarray(noise).save(folder / "noise.png")
    Image.fromarray(np.dstack([noise[:1100, :1100]] * 3) ^ np.uint8([0, 1, 2])).save(
        folder / "rgb.png"
    )
    Image.fromarray(np.tile(camera, (5, 5))).save(folder / "large.png")
    (folder / "photos").mkdir()
    for number in range(4):
        Image.fromarray(np.tile(camera, (3, 3))[:1400, :1400]).save(folder / f"photos/{number}.png")
    image = standins.make(f"ocdltest{os.getpid()}-memory", {"/bin/ocdl": BINARY})
    flags = ["--rm", "--network=none", f"--memory={LIMIT}", f"--memory-swap={LIMIT}"]
    flags += [f"--user={os.getuid()}", f"--volume={folder}:/work", "--workdir=/work"]

    def confined(call):
        command = ["docker", "run", *flags, image, "ocdl", *call.split(), "--threads=2"]
        return subprocess.run(command, capture_output=True, text=True, timeout=300)

    yield confined
    run("docker", "rmi", image)


@pytest.mark.parametrize(
    "call",
    [
        "encode run noise.png --lambda 0.001 --out codes.npz",
        "encode run rgb.png --penalty joint --mu 0.1 --out codes.npz",
        "encode run large.png --out codes.npz",
        "denoise run rgb.png --sigma 0.01 --out clean.png",
        "train noise.png --region 0 --lambda 0.001 --samples 1 --out whole",
    ],
)
def test_what_does_not_fit_is_refused_before_the_kernel_ends_it(confined, call):
    finished = confined(call)
    assert finished.returncode == 1 and "cannot spare" in finished.stderr, finished


def test_sparse_images_of_the_same_size_take_turns(confined):
    finished = confined("encode run photos --iterations 3 --out codes")
    assert finished.returncode == 0 and "4 written" in finished.stderr, finished
