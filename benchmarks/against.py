"""Time whole tasks in this checkout and in an earlier revision, side by side on one core.

Run ``python benchmarks/against.py REVISION [WORD ...]``, where the words pick tasks by their
labels. Each run has a process of its own, whose imports are not counted. The last column is the
largest difference between the two answers, over their largest number.
"""

import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
MODULES = "choice_tasks", "fit_tasks", "level_tasks"
# What the package would import in the middle of a task.
LIBRARIES = "qutip", "scipy.interpolate", "scipy.optimize", "scipy.signal", "scipy.stats"
ONE_CORE = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def run_here(module, label):
    """Do one task, and print its processor time, the peak memory in MB, and its numbers."""
    warnings.simplefilter("ignore")
    for library in LIBRARIES:
        importlib.import_module(library)
    task = importlib.import_module(module).TASKS[label]
    began = time.process_time()
    numbers = np.ravel(task()).astype(float).tolist()
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps([seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), numbers]))


def run_in(root, module, label):
    """Return what ``run_here`` prints with the package under ``root``."""
    command = [sys.executable, __file__, "--one", module, label]
    settings = os.environ | ONE_CORE | {"PYTHONPATH": str(root)}
    printed = subprocess.run(command, env=settings, check=True, stdout=subprocess.PIPE).stdout
    return json.loads(printed.splitlines()[-1])


def side_by_side(revision, words):
    """Print a line for each task whose label has one of the words."""
    archive = ["git", "archive", revision, "qutip_hyperclock"]
    tar = subprocess.run(archive, cwd=HERE.parent, check=True, stdout=subprocess.PIPE).stdout
    print(f"{'task':44}{revision:>18}{'now':>18}{'ratio':>8}{'gap':>8}")
    with tempfile.TemporaryDirectory() as earlier:
        subprocess.run(["tar", "-x", "-C", earlier], input=tar, check=True)
        for module in MODULES:
            for label in importlib.import_module(module).TASKS:
                if words and not any(word in label for word in words):
                    continue
                then, now = (run_in(root, module, label) for root in (earlier, HERE.parent))
                gap = np.abs(np.subtract(then[2], now[2])).max() / np.abs(then[2]).max()
                costs = "".join(f"{seconds:8.2f} s{mb:5.0f} MB" for seconds, mb, _ in (then, now))
                print(f"{label:44}{costs}{then[0] / now[0]:8.1f}{gap:8.0e}", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["--one", module, label]:
            run_here(module, label)
        case [revision, *words] if not revision.startswith("-"):
            side_by_side(revision, words)
        case _:
            sys.exit(__doc__)
