"""How time and memory grow: with samples, with pixels and with keys."""

import numpy as np
from PIL import Image

from . import images, product
from .study import Study

KEYS = 10_000_000


def samples(study: Study) -> None:
    """Default runs of two lengths."""
    calls = {count: product.train(study.train, count)[1] for count in (800, 8000)}
    rows = [
        [
            count,
            f"{c.seconds:.1f} s",
            f"{50 * c.cpu_seconds / c.seconds:.0f} %",
            f"{c.peak_megabytes:.0f} MB",
        ]
        for count, c in calls.items()
    ]
    study.table("samples", ["samples", "time", "two cores busy", "peak memory"], rows)


def pixels(study: Study) -> None:
    """`ocdl eval` on one large image."""
    tests, rows = images.load_all(study.test), []
    dictionary, _ = product.train(study.train, 100)
    for height, width in ((1000, 1000), (1500, 2000), (2500, 4000)):
        path, megapixels = product.fresh(".png"), height * width / 1e6
        Image.fromarray(np.rint(255 * images.mosaic(tests, height, width)).astype(np.uint8)).save(
            path
        )
        call = product.call("eval", dictionary, path, "--threads", 2)
        per = f"{call.seconds / megapixels:.2f} s, {call.peak_megabytes / megapixels:.0f} MB"
        busy = f"{50 * call.cpu_seconds / call.seconds:.0f} %"
        rows.append(
            [
                f"{megapixels:.0f}",
                f"{call.seconds:.1f} s",
                f"{call.peak_megabytes:.0f} MB",
                per,
                busy,
            ]
        )
    study.table(
        "pixels", ["megapixels", "time", "peak memory", "per megapixel", "two cores busy"], rows
    )


def keys(study: Study) -> None:
    """A shuffled manifest, whose ten million keys reach ten files through seven levels of links."""
    (data := product.fresh()).mkdir()
    for digit, path in enumerate(images.files(study.train)[:10]):
        (data / f"f{digit}").symlink_to(".")
        (data / f"image-{digit}").symlink_to(path.resolve())
    with (manifest := product.fresh(".txt")).open("w") as lines:
        for number in np.random.default_rng(0).permutation(KEYS).tolist():
            digits = f"{number:07}"
            lines.write(f"f{'/f'.join(digits[:6])}/image-{digits[6]}\n")
    _, call = product.train(data, 2, "--manifest", manifest)
    size = f"{(manifest.stat().st_size - KEYS) / 1e6:.0f} MB"
    row = [f"{KEYS:,}", size, f"{call.seconds:.1f} s", f"{call.peak_megabytes:.0f} MB"]
    study.table("keys", ["keys", "their text", "a whole run of two samples", "peak memory"], [row])


def run(study: Study) -> None:
    """All of them."""
    samples(study)
    pixels(study)
    keys(study)
