"""The benchmark's command line."""

import argparse
import os
import shutil
from pathlib import Path

from . import (
    accuracy,
    boundaries,
    cluster,
    coding,
    containers,
    denoising,
    encoding,
    examples,
    growth,
    junk,
    learning,
    lengths,
    pace,
    paper,
    patterns,
    planted,
    product,
    race,
    restoration,
    scale,
    scaling,
    sensors,
    shim,
)
from .cache import CACHE, WORK, processor
from .study import Study

EXPERIMENTS = {
    "coding": coding.run,
    "accuracy": accuracy.run,
    "race": race.run,
    "pace": pace.run,
    "sensors": sensors.pace,
    "alphacsc": sensors.race,
    "filters": lengths.filters,
    "recordings": lengths.recordings,
    "quality": learning.quality,
    "colour": learning.colour,
    "junk": junk.run,
    "planted": planted.run,
    "patterns": patterns.run,
    "paper": paper.run,
    "restoration": restoration.run,
    "denoising": denoising.run,
    "encoding": encoding.run,
    "python": shim.run,
    "examples": examples.run,
    "boundaries": boundaries.run,
    "cluster": cluster.run,
    "scale": scale.run,
    "containers": containers.run,
    "growth": growth.run,
    "scaling": scaling.run,
}


def current_name(name: str) -> str:
    """An experiment also answers to the name that a release gave it."""
    return {"mirror": "encoding"}.get(name, name)


def main() -> None:
    """Runs the chosen experiments, one after another."""
    parser = argparse.ArgumentParser(prog="bench/run", description="Benchmark ocdl beside SPORCO.")
    parser.add_argument("train", type=Path, help="folder of 50 or more 256x256 8-bit images")
    parser.add_argument("test", type=Path, help="folder of a few more")
    parser.add_argument("--colour", type=Path, help="folder of RGB images, for the colour cases")
    parser.add_argument("--baseline", type=Path, help="an earlier binary to compare with")
    parser.add_argument("--tasks", type=Path, help="folder of labelled tasks, for `patterns`")
    parser.add_argument("--noise", type=Path, help="folder of noisy/ and clean/, for `denoising`")
    parser.add_argument("--seed", type=int, default=3, help="that of the simulated tasks")
    parser.add_argument("--out", type=Path, default=WORK / "results", help="for tables and plots")
    parser.add_argument(
        "--only", nargs="+", type=current_name, choices=EXPERIMENTS, default=list(EXPERIMENTS)
    )
    parser.add_argument("--fresh", action="store_true", help="forget SPORCO's cached results")
    arguments = parser.parse_args()
    optional = arguments.colour, arguments.tasks, arguments.noise
    for folder in (arguments.train, arguments.test, *optional):
        if folder and not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    if not shutil.which("time"):
        parser.error("GNU time measures memory; install the package `time`")
    if arguments.fresh:
        shutil.rmtree(CACHE, ignore_errors=True)
    arguments.out.mkdir(parents=True, exist_ok=True)
    print(f"{processor()}, {os.cpu_count()} cores; results go to {arguments.out}\n", flush=True)
    study = Study(
        arguments.train,
        arguments.test,
        arguments.colour,
        arguments.baseline,
        arguments.out,
        arguments.tasks,
        arguments.noise,
        arguments.seed,
    )
    try:
        for name in arguments.only:
            EXPERIMENTS[name](study)
    finally:
        product.clean_up()


main()
