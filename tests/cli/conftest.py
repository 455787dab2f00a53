import pytest
from click.testing import CliRunner

from lmadapt_torch.cli import main
from tests.support.texts import topical_documents


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a command line in a folder with train.txt and test.txt. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "train.txt").write_text("\n\n".join(topical_documents(30, seed=1)))
    (tmp_path / "test.txt").write_text("\n\n".join(topical_documents(3, seed=3)))
    return lambda line: CliRunner().invoke(main, line, catch_exceptions=False)
