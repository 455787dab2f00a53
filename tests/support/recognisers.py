"""Tiny Hugging Face recognisers. The CTC one really hears: each letter is a tone."""

import json
import string

import numpy as np
import torch

RATE, LETTER_SECONDS = 16000, 0.08
LABELS = ["<pad>", "|", *"abcdeht12"]
_WINDOW = 320


def tones(text, rate=RATE, confusions=None):
    """A tone for each letter, and then silence.

    Where there is a confusion, it is a little louder.
    """
    times, parts = np.arange(round(LETTER_SECONDS * rate)) / rate, []

    def tone(letter):
        return np.sin(2 * np.pi * 250 * LABELS.index(letter) * times) / 3

    for place, letter in enumerate(text.replace(" ", "|")):
        other = (confusions or {}).get(place)
        parts += [tone(letter) if other is None else tone(letter) + 1.01 * tone(other), 0 * times]
    return np.concatenate(parts).astype(np.float32)


def save_ctc(folder):
    """Its one convolution is a bank of filters, and its head adds up each tone's."""
    import transformers

    n_filters = 4 * len(LABELS)
    config = transformers.Wav2Vec2Config(
        vocab_size=len(LABELS), hidden_size=n_filters, num_hidden_layers=0, num_attention_heads=1,
        conv_dim=[n_filters], conv_kernel=[_WINDOW], conv_stride=[_WINDOW],
        feat_extract_norm="layer", conv_bias=True,
        num_conv_pos_embeddings=2, num_conv_pos_embedding_groups=1, pad_token_id=0,
        feat_extract_activation="relu", bos_token_id=None, eos_token_id=None,
    )  # fmt: skip
    network = transformers.Wav2Vec2ForCTC(config)
    body, labels = network.wav2vec2, torch.arange(n_filters) // 4
    angles = (
        2
        * torch.pi
        * (
            250 * labels[:, None] * torch.arange(_WINDOW) / RATE
            + torch.arange(n_filters)[:, None] / 4
        )
    )
    with torch.no_grad():
        body.feature_extractor.conv_layers[0].conv.weight.copy_(
            angles.sin()[:, None] * 1e-3 * (labels > 0)[:, None, None]
        )
        body.feature_extractor.conv_layers[0].conv.bias.copy_(0.005 * (labels == 0))  # the blank
        body.feature_projection.projection.weight.copy_(torch.eye(n_filters))
        body.feature_projection.projection.bias.zero_()
        body.encoder.pos_conv_embed.conv.parametrizations.weight.original0.zero_()
        body.encoder.pos_conv_embed.conv.bias.zero_()
        network.lm_head.weight.copy_(5.0 * (labels == torch.arange(len(LABELS))[:, None]))
        network.lm_head.bias.zero_()
    network.save_pretrained(folder)
    (folder / "vocab.json").write_text(json.dumps({label: n for n, label in enumerate(LABELS)}))
    transformers.Wav2Vec2CTCTokenizer(
        folder / "vocab.json", bos_token=None, eos_token=None, unk_token="<pad>"
    ).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor(do_normalize=False).save_pretrained(folder)
    return folder


SPECIALS = [
    "<|endoftext|>",
    "<|startoftranscript|>",
    "<|en|>",
    "<|de|>",
    "<|transcribe|>",
    "<|notimestamps|>",
    "<|0.00|>",
]
TOKENS = [
    *string.ascii_letters,
    *string.digits,
    *",.'Ġ",
    "Ġthe",
    "ĠThe",
    "ĠZ",
    "ĠS",
    "Ġa",
    "oe",
    "Ã",
    "«",
]


def whisper_tokenizer():
    import transformers

    tokenizer = transformers.WhisperTokenizer(
        vocab={token: n for n, token in enumerate([*TOKENS, SPECIALS[0]])}, merges=[]
    )
    tokenizer.add_tokens(SPECIALS[1:], special_tokens=True)
    return tokenizer


def save_whisper(folder):
    """With random weights, and a window of 4 seconds."""
    import transformers

    torch.manual_seed(0)
    end, start, english, german, task, plain, _ = range(len(TOKENS), len(TOKENS) + len(SPECIALS))
    ids = {
        "eos_token_id": end,
        "pad_token_id": end,
        "bos_token_id": end,
        "decoder_start_token_id": start,
    }
    sizes = {
        f"{side}_{name}": size
        for side in ("encoder", "decoder")
        for name, size in {"layers": 2, "attention_heads": 2, "ffn_dim": 16}.items()
    }
    config = transformers.WhisperConfig(
        vocab_size=plain + 2,
        d_model=16,
        max_source_positions=200,
        max_target_positions=24,
        init_std=0.5,
        begin_suppress_tokens=None,
        **sizes,
        **ids,
    )
    network = transformers.WhisperForConditionalGeneration(config)
    network.generation_config = transformers.GenerationConfig(
        is_multilingual=True,
        lang_to_id={"<|en|>": english, "<|de|>": german},
        task_to_id={"transcribe": task},
        no_timestamps_token_id=plain,
        **ids,
    )
    network.save_pretrained(folder)
    whisper_tokenizer().save_pretrained(folder)
    transformers.WhisperFeatureExtractor(chunk_length=4).save_pretrained(folder)
    return folder


PIECES = ["<unk>", "<pad>", *"▁zoeabc,.", "▁the", "▁z", "▁Z", "oe", "▁uh", "▁a"]


def parakeet_tokenizer():
    """As in Parakeet's, a digit is an added token, and the blank comes last."""
    import tokenizers
    import transformers

    model = tokenizers.models.BPE(
        {piece: n for n, piece in enumerate(PIECES)}, [], unk_token="<unk>"
    )
    backend = tokenizers.Tokenizer(model)
    backend.pre_tokenizer = tokenizers.pre_tokenizers.Metaspace()
    backend.decoder = tokenizers.decoders.Metaspace()
    backend.add_tokens(["7", "<|en|>"])
    backend.add_special_tokens(["<blank>"])
    return transformers.ParakeetTokenizer(
        tokenizer_object=backend, unk_token="<unk>", pad_token="<pad>"
    )


def save_parakeet(folder, kind, size=16):
    """A ParakeetForTDT, ForRNNT or ForCTC with random weights, which often writes the blank."""
    import transformers

    torch.manual_seed(0)
    tokenizer = parakeet_tokenizer()
    blank = len(tokenizer) - 1
    encoder = {"hidden_size": size, "num_hidden_layers": 1, "num_attention_heads": 2}
    encoder |= {"intermediate_size": size, "subsampling_conv_channels": 4, "num_mel_bins": 16}
    options = {"vocab_size": blank + 1, "encoder_config": encoder | {"initializer_range": 0.3}}
    if kind == "CTC":
        network = transformers.ParakeetForCTC(
            transformers.ParakeetCTCConfig(pad_token_id=blank, **options)
        )
    else:
        config = getattr(transformers, f"Parakeet{kind}Config")(
            blank_token_id=blank,
            pad_token_id=1,
            decoder_hidden_size=size,
            max_symbols_per_step=3,
            initializer_range=2 / size**0.5,
            **options,
        )
        network = getattr(transformers, f"ParakeetFor{kind}")(config)
        with torch.no_grad():
            network.decoder.embedding.weight.normal_(0, 3)
            network.encoder_projector.weight.normal_(0, 1 / size**0.5)
            network.decoder.decoder_projector.weight.normal_(0, 3 / size**0.5)
            head = network.joint.head
            head.weight.normal_(0, 3 / size**0.5).sub_(head.weight.mean(1, keepdim=True))
            head.bias[blank] = 3 if kind == "RNNT" else 1
            head.bias[blank + 1 : blank + 2] = -4  # `generate` never leaves a loop of duration 0.
            # What all frames share is taken out, or every frame would give the same label.
            sample = network.eval().get_audio_features(torch.randn(1, 400, 16)).pooler_output[0]
            network.encoder_projector.bias.sub_(sample.mean(0)).div_(sample.std(0).mean())
            network.encoder_projector.weight.div_(sample.std(0).mean())
        durations = list(range(blank + 1, len(network.joint.head.bias)))
        network.generation_config = transformers.GenerationConfig(
            decoder_start_token_id=blank, pad_token_id=1, suppress_tokens=durations or None
        )
    network.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    transformers.ParakeetFeatureExtractor(feature_size=16).save_pretrained(folder)
    return folder
