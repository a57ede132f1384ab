"""Learning from archives and stacks, beside learning from a folder."""

import statistics
import zipfile
from pathlib import Path

import numpy as np
import scipy.io
import webdataset
from PIL import Image

from . import images, product, workers
from .bucket import Bucket, seaweedfs
from .study import Study

REPEATS = 3
TARS, MEMBERS = 100, 1000
STACK_BYTES = 4 * 10**9


def write_tars(files: list[list[Path]]) -> Path:
    """A tar for each list, with a label and a caption beside each image."""
    (folder := product.fresh()).mkdir()
    for number, paths in enumerate(files):
        with webdataset.TarWriter(str(folder / f"{number:03}.tar")) as tar:
            for index, path in enumerate(paths):
                sample = {"__key__": f"{index:04}", "cls": 0, "txt": path.stem}
                tar.write(sample | {path.suffix[1:]: path.read_bytes()})
    return folder


def learning(study: Study, bucket: Bucket) -> None:
    """One epoch from each kind of container, in turns."""
    files = images.files(study.train)
    tars = write_tars([list(map(Path, part)) for part in np.array_split(np.array(files), 10)])
    with zipfile.ZipFile(zipped := product.fresh(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in files:
            archive.write(path, path.name)
    pictures = [Image.open(path).convert("L") for path in files]
    pictures[0].save(tiff := product.fresh(".tif"), save_all=True, append_images=pictures[1:])
    stack, matlab = np.stack([np.asarray(p) for p in pictures]), product.fresh(".mat")
    scipy.io.savemat(matlab, {"images": np.moveaxis(stack, 0, 2)}, do_compression=True)
    sources: dict[str, tuple[Path, tuple[str, ...]]] = {
        "folder": (study.train, ()),
        "10 tars": (tars, ()),
        "one zip": (zipped, ()),
        "`.npy` stack": (product.saved(stack), ("--axes", "nyx")),
        "TIFF stack": (tiff, ("--axes", "nyx")),
        "compressed `.mat`": (matlab, ("--axes", "yxn")),
    }
    runs: dict[str, list[tuple[Path, float]]] = {name: [] for name in sources}
    for _ in range(REPEATS):
        for name, (data, flags) in sources.items():
            run, call = product.train(data, len(files), *flags)
            runs[name].append((run, call.seconds))
    remote = workers.real(workers.Job(bucket.load(tars, "photos"), 32, len(files)), 2, 1)
    runs["10 tars on SeaweedFS, two workers"] = [(remote.run, remote.seconds)]

    seconds = {name: statistics.median(s for _, s in some) for name, some in runs.items()}
    learned = {name: (some[0][0] / "dictionary.npy").read_bytes() for name, some in runs.items()}
    rows = [
        [
            name,
            f"{100 * seconds['folder'] / seconds[name]:.0f} %",
            f"{product.score(some[0][0], study.test):.2f}",
            "yes" if learned[name] == learned["folder"] else "no",
        ]
        for name, some in runs.items()
    ]
    study.table("containers", ["data", "speed", "test functional", "the folder's bytes"], rows)


def indexing(study: Study, bucket: Bucket) -> None:
    """A run of one sample, which is nearly all indexing, and its extension by another."""
    files = images.files(study.train)[:100]
    small = [product.fresh(".jpg") for _ in files]
    for source, path in zip(files, small, strict=True):
        Image.open(source).save(path, quality=80)
    tars = write_tars([small * (MEMBERS // len(small))] * TARS)
    data, size = bucket.load(tars, "many"), sum(p.stat().st_size for p in tars.iterdir())
    timed, counted, rows = product.fresh(), product.fresh(), []
    for samples, name in ((1, f"{TARS} tars, {size / 1e6:.0f} MB"), (2, "resumed")):
        _, call = product.train(data, samples, out=timed)
        with bucket.counted():
            product.train(data, samples, out=counted)
        read = (bucket.requests, f"{bucket.bytes / 1e6:.1f} MB", f"{call.peak_megabytes:.0f} MB")
        rows.append([name, product.record(timed)["images"], f"{call.seconds:.1f} s", *read])
    study.table("indexing", ["run", "images", "time", "requests", "read", "peak memory"], rows)


def large_stack(study: Study) -> None:
    """Memory, with a stack far larger than it."""
    stack, path = np.stack(images.load_all(study.train)), product.fresh(".npy")
    shape = (-(-STACK_BYTES // stack[0].nbytes), *stack.shape[1:])
    large = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    for start in range(0, len(large), len(stack)):
        large[start : start + len(stack)] = stack[: len(large) - start]
    large.flush()
    _, call = product.train(path, 1600, "--axes", "nyx")
    row = [f"{path.stat().st_size / 1e9:.1f} GB", len(large), f"{call.peak_megabytes:.0f} MB"]
    study.table("stack", ["stack", "images", "peak memory over 1,600 samples"], [row])


def run(study: Study) -> None:
    """All of them."""
    with seaweedfs() as bucket:
        learning(study, bucket)
        indexing(study, bucket)
    large_stack(study)
