import ast
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_packages_import_only_from_lower_layers():
    linter = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([linter, "--no-cache"], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_help_does_not_wait_for_torch():
    command = [sys.executable, "-X", "importtime", "-m", "lmadapt_torch", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "train" in result.stdout
    assert "click" in imported
    assert not imported & {"torch", "numpy", "pyarrow", "pydantic"}


@pytest.mark.parametrize(
    ("given", "spins"),
    [({}, "2000"), ({"GOMP_SPINCOUNT": "7"}, "7"), ({"OMP_WAIT_POLICY": "active"}, "None")],
)
def test_idle_threads_spin_briefly_unless_the_user_has_chosen(given, spins):
    others = {key: value for key, value in os.environ.items() if "OMP_" not in key}
    code = "import lmadapt_torch, os; print(os.environ.get('GOMP_SPINCOUNT'))"
    said = subprocess.check_output([sys.executable, "-c", code], env=others | given, text=True)
    assert said.strip() == spins


def test_every_module_and_folder_says_what_it_holds():
    modules = set((ROOT / "lmadapt_torch").rglob("*.py")) - {ROOT / "lmadapt_torch/__main__.py"}
    assert [
        path for path in modules if not ast.get_docstring(ast.parse(path.read_text("utf-8")))
    ] == []
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    folders = {path.parent.name for path in modules} - {"lmadapt_torch"}
    assert {name for name in folders if not re.search(rf"[`/]{name}[`/]", page)} == set()


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "lmadapt_torch").rglob("*.py"))
    names = Counter(node.name for tree in trees for node in tree.body if type(node) is ast.ClassDef)
    assert [name for name, count in names.items() if count > 1] == []
