"""Usage: compare.py OCDL RUN RUN. Fails unless both runs' dictionaries score alike on `samples`."""

import json
import subprocess
import sys

import numpy as np

# Two seeds differ by about this much, so rounding alone must not do more.
MAX_DIFFERENCE = 1e-3


def functional(ocdl: str, run: str) -> float:
    printed = subprocess.check_output([ocdl, "eval", run, "samples", "--json"], text=True)
    return float(json.loads(printed.splitlines()[-1])["functional"])


def main(ocdl: str, here: str, there: str) -> bool:
    ours, theirs = (np.load(f"{run}/dictionary.npy") for run in (here, there))
    difference = abs(functional(ocdl, there) / functional(ocdl, here) - 1)
    if ours.tobytes() == theirs.tobytes():
        print("The dictionaries have the same bytes.")
    else:
        largest = np.abs(ours - theirs).max()
        print(f"The filters differ by up to {largest:.1e}, and their scores by {difference:.1e}.")
    return difference <= MAX_DIFFERENCE


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
