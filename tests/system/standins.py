"""Local stand-ins for the base images, so that the shipped files run without a registry.

All are BusyBox with this machine's C library. The builder's `cargo` checks its arguments and hands
over the binary that is under test, which spares a second build.
"""

import re
import shutil
import tarfile
import tempfile
from pathlib import Path

from harness import BINARY, run

CARGO = """#!/bin/sh
set -e
[ "$*" = "build --release --locked" ] && [ -f Cargo.lock ] && [ -f proto/build.rs ]
mkdir -p target/release && cp /prebuilt target/release/ocdl
"""


def make(tag, files):
    """Imports an image that has `files`, a mapping of its paths to ours."""
    busybox = shutil.which("busybox")
    libraries = re.findall(r"(/\S+) \(0x", run("ldd", BINARY))
    with tempfile.NamedTemporaryFile(suffix=".tar") as file:
        with tarfile.open(file.name, "w", dereference=True) as archive:
            for inside, outside in (
                {p: p for p in libraries} | {"/bin/busybox": busybox} | files
            ).items():
                archive.add(outside, inside)
            for applet in set(run(busybox, "--list").split()) - {"busybox"}:
                link = tarfile.TarInfo(f"bin/{applet}")
                link.type, link.linkname = tarfile.SYMTYPE, "busybox"
                archive.addfile(link)
            scratch = tarfile.TarInfo("tmp")
            scratch.type, scratch.mode = tarfile.DIRTYPE, 0o1777
            archive.addfile(scratch)
        run("docker", "import", "--change", "ENV PATH=/usr/local/bin:/bin", file.name, tag)
    return tag


def make_all(prefix, folder: Path):
    """The variables that point the Compose file at the stand-ins."""
    (cargo := folder / "cargo").write_text(CARGO)
    cargo.chmod(0o755)
    certificates = "/etc/ssl/certs/ca-certificates.crt"
    builder = {"/bin/cargo": cargo, "/prebuilt": BINARY, certificates: certificates}
    return {
        "BUILD_IMAGE": make(f"{prefix}-build", builder),
        "RUNTIME_IMAGE": make(f"{prefix}-runtime", {}),
        "SEAWEEDFS_IMAGE": make(f"{prefix}-seaweedfs", {"/bin/weed": shutil.which("weed")}),
    }
