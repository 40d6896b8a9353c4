"""Tools that the benchmarks share."""

import os
import platform
import statistics
import subprocess
import sys
import time

import numpy as np

import rrc_models as rrc

TRUTH = {"c": 3.0, "phi_1": 0.4, "psi_1": 0.4, "tau": 0.7, "sigma2": 0.6}


def seconds(function, repeats=1):
    """The median time of a function."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turns(functions, rounds):
    """Median times of warm functions, run in turns so that a busy machine slows them alike."""
    for function in functions.values():
        function()
    runs = [
        {name: seconds(function, 3) for name, function in functions.items()} for _ in range(rounds)
    ]
    return {name: statistics.median(run[name] for run in runs) for name in functions}


def panel(series, n):
    """Counts of about the size and persistence of the E. coli series."""
    sizes = np.diff([*range(0, series, 2000), series])
    parts = (
        rrc.simulate(rrc.ModelSpec(), TRUTH, n, series=size, seed=i) for i, size in enumerate(sizes)
    )
    return np.concatenate([part.observed.values.astype(float) for part in parts])


def in_new_process(code, **environment):
    """The numbers that some code prints."""
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return [float(word) for word in done.stdout.split()]


def machine():
    cores = f"{os.cpu_count()} {platform.machine()} cores"
    return f"Measured on {cores} with Python {platform.python_version()}."
