"""A real S3 server on loopback, behind a relay that counts what passes."""

import asyncio
import os
import re
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from . import product

S3_PORT, FILER_PORT = 8333, 8888
KEYS = {"AWS_ACCESS_KEY_ID": "benchmark", "AWS_SECRET_ACCESS_KEY": "benchmark"}
REQUEST = re.compile(rb"^(?:GET|HEAD) /", re.MULTILINE)


class Bucket:
    """The bucket `images` of a SeaweedFS."""

    def __init__(self) -> None:
        self.requests = self.bytes = 0

    def load(self, folder: Path, prefix: str) -> str:
        """Copies the files of `folder`, and returns their URL."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for path in folder.iterdir():
            url = f"http://127.0.0.1:{FILER_PORT}/buckets/images/{prefix}/{path.name}"
            direct.open(urllib.request.Request(url, path.read_bytes(), method="PUT")).close()
        return f"s3://images/{prefix}"

    @contextmanager
    def counted(self) -> Iterator[None]:
        """Counts the reads of the commands started meanwhile, and the bytes of the replies."""
        self.requests = self.bytes = 0
        loop = asyncio.new_event_loop()
        server = loop.run_until_complete(asyncio.start_server(self._relay, "127.0.0.1", 0))
        threading.Thread(target=loop.run_forever, daemon=True).start()
        direct = os.environ["AWS_ENDPOINT_URL"]
        os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield
        finally:
            os.environ["AWS_ENDPOINT_URL"] = direct
            loop.call_soon_threadsafe(server.close)

    async def _relay(self, asks: asyncio.StreamReader, replies: asyncio.StreamWriter) -> None:
        async def copy(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
            with suppress(OSError):
                while data := await source.read(1 << 20):
                    self.requests += len(REQUEST.findall(data)) if source is asks else 0
                    self.bytes += len(data) if sink is replies else 0
                    sink.write(data)
                    await sink.drain()
            sink.close()

        answers, questions = await asyncio.open_connection("127.0.0.1", S3_PORT)
        await asyncio.gather(copy(asks, questions), copy(answers, replies))


@contextmanager
def seaweedfs() -> Iterator[Bucket]:
    """Starts the server, and points the commands that follow at it."""
    (folder := product.fresh()).mkdir()
    flags = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
    command = [str(Path(sys.executable).with_name("weed")), "mini", f"-dir={folder}", *flags]
    os.environ.update(KEYS, AWS_ENDPOINT_URL=f"http://127.0.0.1:{S3_PORT}")
    environment = KEYS | {"S3_BUCKET": "images", "PATH": os.environ["PATH"]}
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as server:
        try:
            for _ in range(600):
                with suppress(OSError), socket.create_connection(("127.0.0.1", S3_PORT)):
                    break
                time.sleep(0.1)
            yield Bucket()
        finally:
            server.kill()
