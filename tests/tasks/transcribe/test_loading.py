"""Checkpoints of other kinds, and those that cannot be loaded."""

import shutil

import pytest
import torch

from lmadapt_torch import LmadaptError
from lmadapt_torch.recognisers import load_recogniser
from lmadapt_torch.tensors.int8 import Int8Linear, has_int8
from tests.support.recognisers import tones

transformers = pytest.importorskip("transformers")
CPU = torch.device("cpu")


@pytest.mark.skipif(not has_int8(), reason="needs int8 kernels")
@pytest.mark.parametrize(
    "family", ["wavlm", "hubert", "wav2vec2-conformer", "data2vec-audio", "sew-d"]
)
def test_int8_agrees_with_float32(recognisers, tmp_path, family):
    folder = shutil.copytree(recognisers / "ctc", tmp_path / family)
    own = transformers.AutoConfig.from_pretrained(folder)
    config = transformers.AutoConfig.for_model(
        family,
        vocab_size=own.vocab_size,
        pad_token_id=own.pad_token_id,
        hidden_size=128,
        intermediate_size=128,
        num_hidden_layers=1,
        num_attention_heads=2,
    )
    config.conv_dim = [16] * len(config.conv_dim)
    torch.manual_seed(0)
    transformers.AutoModelForCTC.from_config(config).save_pretrained(folder)
    exact, quick = (load_recogniser(folder, CPU, precision=each) for each in ("float32", "int8"))
    assert any(isinstance(each, Int8Linear) for each in quick._network.modules())
    samples = tones("a cat")
    assert torch.allclose(quick.log_probs(samples), exact.log_probs(samples), atol=0.1)


@pytest.mark.parametrize("name", ["ctc", "whisper"])
def test_a_checkpoint_without_its_tokenizer(recognisers, tmp_path, name):
    ignored = shutil.ignore_patterns("*token*", "vocab*", "merges*")
    folder = shutil.copytree(recognisers / name, tmp_path / name, ignore=ignored)
    with pytest.raises(LmadaptError, match="has no tokenizer files"):
        load_recogniser(folder, CPU)


@pytest.mark.parametrize("name", ["./whisper-smal", "/no/such/folder", "models/mine/best"])
def test_a_mistyped_path(name):
    with pytest.raises(LmadaptError, match=r"there is no such folder\.$"):
        load_recogniser(name, CPU)


@pytest.mark.parametrize(
    ("code", "message"),
    [("GatedRepo", "it is gated"), ("RepoNotFound", "no such public model.*Invalid username")],
)
def test_the_hubs_reason_is_given(monkeypatch, code, message):
    httpx = pytest.importorskip("httpx")
    from huggingface_hub.utils import hf_raise_for_status

    def refuse(*_, **__):
        headers = {"X-Error-Code": code, "X-Error-Message": "Invalid username or password."}
        request = httpx.Request("GET", "https://hub.example/some/model/resolve/main/config.json")
        try:
            hf_raise_for_status(httpx.Response(401, headers=headers, request=request))
        except Exception as error:
            raise OSError("401 Client Error") from error

    monkeypatch.setattr(transformers.AutoConfig, "from_pretrained", refuse)
    with pytest.raises(LmadaptError, match=message):
        load_recogniser("some/model", CPU)
