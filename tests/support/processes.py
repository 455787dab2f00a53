"""The command as a process of its own."""

import os
import subprocess
import sys

LMADAPT = [sys.executable, "-m", "lmadapt_torch"]


def start(command, variables=None, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    environment = os.environ | {"OMP_NUM_THREADS": "1"} | (variables or {})
    return subprocess.Popen(list(map(str, command)), env=environment, **pipes | options)


def finish(process, seconds=180):
    """Its status and standard error. A hang fails the test."""
    try:
        errors = process.communicate(timeout=seconds)[1]
    finally:
        process.kill()
    return process.returncode, errors
