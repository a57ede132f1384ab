"""Encoding a whole corpus: how busy the cores are, and whether memory grows with the files."""

import shutil

from . import images, peer, product
from .study import Study


def run(study: Study) -> None:
    """A tenth of the training images, and then all of them, on two threads."""
    files, dictionary, rows = images.files(study.train), product.saved(peer.stock("G:8x8x32")), []
    for count in (len(files) // 10, len(files)):
        (data := product.fresh()).mkdir()
        for file in files[:count]:
            shutil.copy(file, data)
        command = ("encode", dictionary, data, "--out", product.fresh(), "--threads", 2)
        first, again = product.call(*command), product.call(*command)
        busy = f"{100 * first.cpu_seconds / first.seconds / 2:.0f} %"
        memory = f"{first.peak_megabytes:.0f} MB"
        rows.append([count, f"{first.seconds:.1f} s", busy, memory, f"{again.seconds:.2f} s"])
    study.table("encoding", ["images", "time", "two cores busy", "peak memory", "once done"], rows)
