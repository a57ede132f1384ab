"""Running commands on outside data."""

import subprocess

import numpy as np
from harness import BINARY


class Science:
    """Commands that run in a scratch folder, on the files of another that `@` names."""

    def __init__(self, folder, scratch):
        self.folder, self.scratch = folder, scratch

    def call(self, line, code=0):
        words = [self.folder / w[1:] if w.startswith("@") else w for w in line.split()]
        options = {"cwd": self.scratch, "env": {}, "text": True, "capture_output": True}
        result = subprocess.run([BINARY, *words], timeout=300, **options)
        assert result.returncode == code, result.stderr
        return result

    def load(self, name):
        return np.load(self.folder / name[1:] if name.startswith("@") else self.scratch / name)

    def match(self, run, truth="@templates_truth.npy"):
        filters = self.load(f"{run}/dictionary.npy")[0].T
        truths = self.load(truth)[0].T
        best = lambda t: max(np.abs(np.correlate(f, t, "full")).max() for f in filters)  # noqa: E731
        return min(best(truth / np.linalg.norm(truth)) for truth in truths)

    def snr(self, name, truth, where=...):
        truth = self.load(truth)
        error = self.load(name) - truth
        return 10 * np.log10(np.square(truth[where]).sum() / np.square(error[where]).sum())
