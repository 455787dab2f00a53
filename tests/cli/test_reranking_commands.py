import json
import math
from pathlib import Path

import pytest

from tests.support.lists import confused_lists, write_records


def test_train_and_apply(run):
    for seed, name in enumerate(["train", "dev", "test"]):
        write_records(Path(f"{name}.jsonl"), confused_lists(60, seed))
    trained = run(
        "rerank train train.jsonl --dev dev.jsonl --method boosting --unit chars -o r --plot p.svg"
    )
    assert (trained.exit_code, trained.stdout) == (0, "")
    assert "new errors for each one fixed" in Path("p.svg").read_text()
    result = json.loads(run("rerank apply r test.jsonl -o out.jsonl --json").stdout)
    assert result["oracle_error"] <= result["error"] < result["first_pass_error"]
    assert result["error_ratio"] < 1
    assert (
        json.loads(run("wer test.jsonl out.jsonl --unit chars --json").stdout)["wer"]
        == result["error"]
    )


def test_lists_without_references_cannot_train(run):
    write_records(Path("bare.jsonl"), [{"id": 1, "hyps": [{"text": "a", "score": 0}]}])
    result = run("rerank train bare.jsonl --dev bare.jsonl -o r")
    assert result.exit_code == 1 and "bare.jsonl has no references" in result.stderr
    assert not Path("r").exists()


def test_convert_takes_several_lexicons(run, model_folder):
    Path("one").write_text("the th\na1 x\n")
    Path("two").write_text("of o f\nunseen x\n")
    Path("typed").write_text("thxof\n")
    assert run(f"convert {model_folder} typed --lexicon one two -n 5 -o out.jsonl").exit_code == 0
    texts = [hyp["text"] for hyp in json.loads(Path("out.jsonl").read_text())["hyps"]]
    assert texts == ["the a1 of", "the unseen of"]


def test_domains_are_measured_in_bits(run):
    Path("dull.txt").write_text("a1 a2\n" * 600)
    bits = json.loads(run("domains test.txt dull.txt --json").stdout)["cross_entropy"]
    assert bits[1][1] < 0.1 < bits[0][0] < min(bits[0][1], bits[1][0])
    run("train test.txt --config static -o own")
    perplexity = json.loads(run("eval own test.txt --json").stdout)["perplexity"]
    assert float(run("domains test.txt").stdout.split()[0]) == pytest.approx(
        math.log2(perplexity), abs=0.01
    )
