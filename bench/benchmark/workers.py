"""A real coordinator under real workers, simulated ones, or real ones in containers."""

import json
import os
import re
import socket
import subprocess
import tarfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from . import images, product

SIMULATOR = product.BINARY.with_name("ocdl-simulator")
CONTRIBUTIONS = 6
PERIOD_MICROSECONDS = 20_000


@dataclass
class Job:
    """What a coordinator is asked for: the defaults, but for `flags`."""

    data: Path | str
    filters: int
    samples: int
    flags: tuple[object, ...] = ()
    binary: Path = product.BINARY

    def start(self, address: str, *flags: object) -> tuple[Path, product.Process]:
        """Starts the coordinator, and returns its run folder too."""
        run = product.fresh()
        size = ("--filters", self.filters, "--samples", self.samples)
        places = ("--out", run, "--listen", address, "--http", "127.0.0.1:0")
        arguments = ("coordinator", self.data, *size, *places, *self.flags, *flags)
        return run, product.Process(*arguments, binary=self.binary, traced=True)


@dataclass
class Costs:
    """What the simulator replays."""

    samples: list[float]
    serial: float


@dataclass
class Result:
    """A finished run, and its folder."""

    run: Path
    coordinator: product.Call
    workers: list[product.Call]
    worker_cpu_seconds: float = 0.0

    @property
    def seconds(self) -> float:
        """The time that its `run.json` gives."""
        return float(product.record(self.run)["seconds"])


def free_address() -> str:
    """A port on loopback."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def events(call: product.Call, message: str) -> list[tuple[float, dict[str, int]]]:
    """The time and the span of each line with `message` in the log of a traced call."""
    lines = (line for line in map(json.loads, call.log.splitlines()) if line["message"] == message)
    return [(datetime.fromisoformat(line["timestamp"]).timestamp(), line["span"]) for line in lines]


def real(job: Job, workers: int, threads: int) -> Result:
    """On loopback."""
    run, coordinator = job.start(address := free_address())
    flags = ("worker", "--coordinator", address, "--threads", threads)
    started = [product.Process(*flags, binary=job.binary, traced=True) for _ in range(workers)]
    calls = [worker.finish() for worker in started]
    call = coordinator.finish()
    return Result(run, call, calls, sum(c.cpu_seconds for c in calls))


def simulated(job: Job, costs: Costs, workers: int, threads: int) -> Result:
    """On loopback, with the times of `costs`."""
    (times := product.fresh()).write_text("".join(f"{seconds}\n" for seconds in costs.samples))
    address = free_address()
    command = [
        *(SIMULATOR, "--coordinator", f"http://{address}", "--workers", workers),
        *("--threads", threads, "--times", times, "--serial", costs.serial),
        *("--filters", job.filters, "--filter-size", 8),
        *images.files(Path(job.data))[:CONTRIBUTIONS],
    ]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE) as simulator:
        if not simulator.stdout or not simulator.stdout.readline():
            raise RuntimeError("the simulator did not start")
        run, coordinator = job.start(address, "--allow-mixed-builds", "--lease", "1m")
        if simulator.wait() != 0:
            coordinator.kill()
            raise RuntimeError("the simulator failed")
    call = coordinator.finish()
    return Result(run, call, [])


def docker(*arguments: object) -> str:
    """The output of a Docker command."""
    return subprocess.check_output(["docker", *map(str, arguments)], text=True).strip()


@contextmanager
def worker_image() -> Iterator[str]:
    """An image of the binary and its libraries, which needs no registry."""
    libraries = re.findall(
        r"(/\S+) \(0x", subprocess.check_output(["ldd", product.BINARY], text=True)
    )
    with tarfile.open(archive := product.fresh(".tar"), "w", dereference=True) as files:
        files.add(product.BINARY, "ocdl")
        for library in libraries:
            files.add(library)
    image = docker("import", archive)
    try:
        yield image
    finally:
        docker("image", "rm", "--force", image)


def cpu_seconds(process: str) -> float:
    """What a running process has used so far."""
    fields = Path(f"/proc/{process}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def contained(job: Job, workers: int, share: float) -> Result:
    """Each worker has one thread, and `share` of a core."""
    address, data = free_address(), Path(job.data).resolve()
    used: dict[str, float] = {}
    with worker_image() as image, ExitStack() as containers:
        for _ in range(workers):
            container = docker(
                *("run", "--detach", "--network", "host", "--volume", f"{data}:/data:ro"),
                *("--cpu-period", PERIOD_MICROSECONDS),
                *("--cpu-quota", round(share * PERIOD_MICROSECONDS)),
                *(image, "/ocdl", "worker", "--coordinator", address),
                *("--threads", 1, "--data-root", "/data"),
            )
            containers.callback(docker, "rm", "--force", container)
            used[docker("inspect", "--format", "{{.State.Pid}}", container)] = 0.0
        run, coordinator = job.start(address)
        while coordinator.child.poll() is None:
            for process in used:
                with suppress(OSError):
                    used[process] = cpu_seconds(process)
            time.sleep(0.2)
        call = coordinator.finish()
    return Result(run, call, [], sum(used.values()))
