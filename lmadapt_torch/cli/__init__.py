"""The `lmadapt` command: argument parsing and printing. torch loads only when a command runs."""

from lmadapt_torch.cli.program import main, run
