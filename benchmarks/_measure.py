"""Timing and reporting."""

import json
import subprocess
import sys
from time import perf_counter

import numpy as np


def timed(action, *arguments, **options):
    began = perf_counter()
    result = action(*arguments, **options)
    return perf_counter() - began, result


def in_own_process(setup, statement):
    """Seconds for the statement, and the process's peak memory in MB before and after it."""
    code = f"""
import json, time
{setup}
def peak():
    return int(next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]) / 1024
before, began = peak(), time.perf_counter()
{statement}
print(json.dumps([time.perf_counter() - began, before, peak()]))
"""
    return json.loads(subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1])


def mean_and_error(values):
    error = f" ± {np.std(values, ddof=1) / np.sqrt(len(values)):.3f}" if len(values) > 1 else ""
    return f"{np.mean(values):.3f}{error}"


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
