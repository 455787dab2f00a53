"""Kana and pinyin conversion: beam search over the entries of a lexicon."""
