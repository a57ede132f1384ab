"""The Job that encodes a corpus."""

import numpy as np
import pytest
from cluster import block, documented_overlay, patch, sized, wait
from harness import SAMPLES, ocdl
from PIL import Image

IMAGES = 40


@pytest.fixture(scope="module")
def expected(store, tmp_path_factory):
    """Puts a corpus and a dictionary into the store, and returns their codes by name."""
    folder = tmp_path_factory.mktemp("encoding")
    (tiles := folder / "tiles").mkdir()
    photograph = Image.open(min(SAMPLES.glob("*.png")))
    for number in range(IMAGES):
        photograph.crop((number, 0, number + 128, 128)).save(tiles / f"{number}.png")
    ocdl("train", tiles, "--out", folder / "trained", "--samples", 8)
    (filters := folder / "filters").mkdir()
    np.save(filters / "d.npy", np.load(folder / "trained/dictionary.npy"))
    ocdl("encode", filters / "d.npy", tiles, "--out", folder / "codes")
    store.load(tiles)
    store.load(filters)
    return {path.name: path.read_bytes() for path in (folder / "codes").glob("*.npz")}


def write_overlay(namespace, *patches, without=None):
    overlay = documented_overlay("codes")
    overlay.pop(without, None)
    overlay["configMapGenerator"][0]["literals"] = [
        "DICT=s3://images/filters/d.npy",
        "DATA=s3://images/tiles",
        f"OCDL_OUT=s3://images/{namespace.name}",
    ]
    overlay["patches"] += patches
    return namespace.write_overlay("codes", overlay)


def without_notes(store, folder):
    """The shards' notes on their inputs depend on which of them came first."""
    return {name for name in store.names(folder) if not name.startswith(".ocdl-inputs-")}


def assert_whole(store, folder, expected):
    assert without_notes(store, folder) == {".ocdl.json", *expected} and len(expected) == IMAGES
    for name in sorted(expected)[::5]:
        assert store.read(f"{folder}/{name}") == expected[name]


def test_an_evicted_pod_leaves_no_result_out(namespace, store, expected):
    write_overlay(namespace, sized("encode", limit="20m"))
    start, finish = block("apply -k deploy/kubernetes/codes").splitlines()
    namespace.shell(start)
    wait(
        "results",
        lambda: namespace.name in store.names("") and len(without_notes(store, namespace.name)) > 9,
    )
    victim = min(namespace.pods("ocdl-encode", "Running"))
    namespace.evict(victim)
    namespace.shell(finish)
    pods = namespace.pods("ocdl-encode", "Succeeded")
    (successor,) = (name for name in pods if name.startswith(victim.rsplit("-", 1)[0]))
    assert successor != victim and "already there" in namespace.kubectl("logs", successor)
    assert {pod["spec"]["containers"][0]["args"][3] for pod in pods.values()} == {
        "--shard=$(INDEX)/3"
    }
    assert_whole(store, namespace.name, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("completions", "ending"), [(3, "Complete"), (9, "Failed")])
def test_a_mismatch_of_shards_is_made_up_for_or_fails(
    namespace, store, expected, completions, ending
):
    patches = sized("encode"), patch("encode", {"completions": completions})
    namespace.kubectl("apply", "-k", write_overlay(namespace, *patches, without="transformers"))
    assert namespace.ending("ocdl-encode") == ending
    if ending == "Complete":
        assert_whole(store, namespace.name, expected)
