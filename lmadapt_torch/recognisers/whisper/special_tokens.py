"""The tokens that steer Whisper, from a checkpoint's settings or else from its tokenizer."""

import re
from dataclasses import dataclass
from typing import Any

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.text.languages import standard_code

_ENGLISH_ONLY_VOCABULARY = 51_864  # the size by which OpenAI's code tells the `.en` models

_TRADITIONAL_CHINESE = "zh-Hant"
# Left alone, Whisper writes Chinese without punctuation, and changes script from one segment to the
# next. It follows the style of earlier text, so it is given some: "Hello all, we begin now. This is
# today's recording."
_EARLIER_TEXTS = {
    "zh": "大家好，我们现在开始。这是今天的录音。",
    _TRADITIONAL_CHINESE: "大家好，我們現在開始。這是今天的錄音。",
}


@dataclass(frozen=True)
class SpecialTokens:
    start: int
    end: int  # all later tokens are special, or time stamps, or were added in fine-tuning
    task: int | None
    translates: bool  # whether that task is to write English
    no_timestamps: int | None
    no_speech: int | None
    languages: dict[str, int]  # by code; empty for an English-only model
    default_language: str | None  # that a fine-tuned checkpoint names
    suppressed: tuple[int, ...]  # such as brackets, which only describe sounds
    earlier_texts: dict[str, list[int]]  # by code

    @staticmethod
    def of(tokenizer: Any, generation: Any, config: Any) -> "SpecialTokens":
        from transformers.models.whisper.tokenization_whisper import LANGUAGES

        vocabulary = tokenizer.get_vocab()
        named = getattr(generation, "lang_to_id", None) or vocabulary
        languages = {code: named[f"<|{code}|>"] for code in LANGUAGES if f"<|{code}|>" in named}
        by_size = config.vocab_size != _ENGLISH_ONLY_VOCABULARY
        if not getattr(generation, "is_multilingual", by_size):
            languages = {}
        default_language = _default_language(generation, languages)
        forced = dict(getattr(generation, "forced_decoder_ids", None) or ())
        is_forced = forced.get(2, -1) == vocabulary.get("<|translate|>")
        task = getattr(generation, "task", None) or ("translate" if is_forced else "transcribe")
        # A model that was tuned for one language has its own style.
        has_own_style = default_language is not None or task == "translate"
        styles = _EARLIER_TEXTS if "<|startofprev|>" in vocabulary and not has_own_style else {}
        return SpecialTokens(
            start=generation.decoder_start_token_id or config.decoder_start_token_id,
            end=tokenizer.eos_token_id,
            task=vocabulary.get(f"<|{task}|>"),
            translates=task == "translate",
            no_timestamps=vocabulary.get("<|notimestamps|>"),
            no_speech=vocabulary.get("<|nospeech|>", vocabulary.get("<|nocaptions|>")),
            languages=languages,
            default_language=default_language,
            suppressed=tuple(generation.suppress_tokens or ()),
            earlier_texts={
                code: tokenizer.get_prompt_ids(text).tolist() for code, text in styles.items()
            },
        )

    def language_code(self, language: str) -> str:
        """Takes a code such as de or pt-BR, an English name, or a token."""
        code = _whisper_code(language)
        if not self.languages and code != "en":
            raise LmadaptError(f"this Whisper model knows only English, and not '{language}'.")
        if self.languages and code not in self.languages:
            raise LmadaptError(
                f"Whisper has no language '{language}'. Give a code such as en, de or zh."
            )
        is_traditional = re.match(r"(?i)zh[-_](hant|tw|hk|mo)\b", language)
        return _TRADITIONAL_CHINESE if is_traditional else code

    def prompt(self, language: str | None) -> list[int]:
        code = (language or "").partition("-")[0]
        task = [self.languages[code], self.task] if code in self.languages else []
        tokens = (
            *self.earlier_texts.get(language or "", ()),
            self.start,
            *task,
            self.no_timestamps,
        )
        return [token for token in tokens if token is not None]


def _default_language(generation: Any, languages: dict[str, int]) -> str | None:
    if not languages:
        return "en"
    if isinstance(named := getattr(generation, "language", None), str):
        return _whisper_code(named)
    forced = dict(getattr(generation, "forced_decoder_ids", None) or ())
    return next((code for code, token in languages.items() if token == forced.get(1)), None)


def _whisper_code(language: str) -> str:
    from transformers.models.whisper.tokenization_whisper import LANGUAGES, TO_LANGUAGE_CODE

    name = language.lower().strip("<|>")
    if name in LANGUAGES:
        return name
    by_standard = {standard_code(code): code for code in LANGUAGES} | {"nb": "no"}
    return str(TO_LANGUAGE_CODE.get(name) or by_standard.get(standard_code(name), name))
