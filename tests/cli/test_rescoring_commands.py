import json
from pathlib import Path

import pytest

from tests.support.lists import noisy_lists, write_records


@pytest.fixture
def rescore(run, model_folder):
    test = noisy_lists(9, seed=5)
    write_records(Path("dev.jsonl"), noisy_lists(15, seed=4))
    write_records(Path("test.jsonl"), test)
    write_records(Path("bare.jsonl"), [{"id": r["id"], "hyps": r["hyps"]} for r in test])
    Path("refs").write_text("".join(f"{r['id']} {r['ref']}\n" for r in test))
    return lambda options: run(f"rescore {model_folder} {options}")


def test_rescore_and_wer_agree(run, rescore):
    result = json.loads(
        rescore("test.jsonl --tune dev.jsonl --save-weights w.json -o out.trn --json").stdout
    )
    assert result["oracle_wer"] < result["wer"] < result["static_wer"] < result["first_pass_wer"]
    paired = json.loads(run("wer refs test.jsonl out.trn --json").stdout)
    assert (paired["wer"], paired["second"]["wer"]) == (result["first_pass_wer"], result["wer"])
    assert paired["interval"][0] < paired["difference"] < paired["interval"][1] < 0
    assert f"{result['wer']:.2f}%" in run("wer test.jsonl out.trn").stdout

    options = "bare.jsonl --weights w.json --doc-pattern 'd[0-9]+'"
    assert json.loads(rescore(f"{options} --references refs --json").stdout) == result
    assert rescore(f"{options} --output-format trn").stdout == Path("out.trn").read_text()
    first = json.loads(rescore(options).stdout.splitlines()[0])
    assert first["text"] == first["hyps"][0]["text"]
    assert sorted(hyp["first_pass_score"] for hyp in first["hyps"]) == sorted(
        hyp["score"] for hyp in noisy_lists(9, seed=5)[0]["hyps"]
    )


def test_without_tuning_or_documents_there_are_notices(rescore):
    result = rescore("bare.jsonl --json")
    assert "default weights" in result.stderr and "--doc-map" in result.stderr
    assert "wer" not in json.loads(result.stdout)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("test.jsonl --tune bare.jsonl", "bare.jsonl has no references"),
        ("test.jsonl --weights refs", "refs: these are no weights"),
        ("test.jsonl --tune dev.jsonl --weights w.json", "not both"),
        ("dev.jsonl --references refs", "refs lacks the id 'd9-0' of dev.jsonl"),
        ("train.txt", "no N-best lists that lmadapt knows"),
        ("test.jsonl --doc-pattern x", "'x' is not found in the id 'd0-0'"),
    ],
)
def test_bad_input_gets_one_message_and_spares_the_output(rescore, options, message):
    Path("out.txt").write_text("kept")
    result = rescore(f"{options} -o out.txt")
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr
    assert Path("out.txt").read_text() == "kept"
