"""The notes of one call: as they were read, and prepared once for any search or rescoring."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lmadapt_torch.adapt import Hotwords, NoteSet, assign_notes, is_term_list
from lmadapt_torch.adapt.evidence.note_set import check_note_ids, notes_among
from lmadapt_torch.corpora.encoder import TextEncoder
from lmadapt_torch.errors import notice, suppress_notices
from lmadapt_torch.files.strings import join, regex_escaped, split_words, string_array, to_numpy
from lmadapt_torch.nbest import NbestLists
from lmadapt_torch.ngram import BackoffModel
from lmadapt_torch.notes.archive.archive import Archive
from lmadapt_torch.notes.archive.found import FoundNotes, Retrieved
from lmadapt_torch.notes.archive.ranking import FOR_NGRAMS
from lmadapt_torch.notes.kinds import given_kinds
from lmadapt_torch.notes.note_lines import NoteLines, has_short_lines
from lmadapt_torch.notes.numbers import number_words
from lmadapt_torch.notes.orthography import Orthography
from lmadapt_torch.notes.spelling import in_spelling, orthography_of
from lmadapt_torch.notes.spoken_forms import plain
from lmadapt_torch.notes.term_index import TermIndex
from lmadapt_torch.notes.terms import LONG_LIST, SHORTEST_WORD, UNKNOWN_LOG_PROB, Terms, log_raises
from lmadapt_torch.tensors import from_host, segment_sum, take, to_host
from lmadapt_torch.text import END, Corpus, Documents
from lmadapt_torch.text.diagnosis import describe_notes
from lmadapt_torch.text.prefix_tree import spelled_bytes
from lmadapt_torch.text.scripts import UNSPACED

_KEPT_INDEXES = 8
_NUMERAL_LOG_PROB = -9.0  # of a number in digits that the model lacks; about that of "eleven"


@dataclass(frozen=True)
class Notes:
    shared: Documents | None = None  # for all utterances
    by_id: Documents | None = None  # each for one utterance or document
    archive: Archive | None = None

    def __bool__(self) -> bool:
        """Whether there are notes, or will be from the archive."""
        return bool(self.given) or self.archive is not None

    @property
    def given(self) -> list[Documents]:
        """The notes that the user has chosen."""
        return [each for each in (self.shared, self.by_id) if each is not None]

    @property
    def known_text(self) -> list[Documents]:
        """The user's notes, and a sample of those that the archive may give."""
        return self.given + ([] if self.archive is None else [self.archive.sample])

    def check_ids(self, ids: pa.Array, docs: pa.Array) -> None:
        """Checks the notes by id against the utterances that have these ids and documents."""
        if self.by_id is not None:
            check_note_ids(self.by_id, ids, docs)

    def among(self, ids: pa.Array, docs: pa.Array) -> "Notes":
        """Returns the notes without those that are for other utterances."""
        return replace(self, by_id=notes_among(self.by_id, ids, docs))

    def found_for(
        self, lists: NbestLists, scale: float | None = None
    ) -> tuple[list[FoundNotes], Retrieved | None]:
        """Searches any archive by a first pass, whose posteriors follow scale * score."""
        if self.archive is None:
            return [], None
        queries = self.archive.confident_texts(lists, scale)
        found = self.archive.notes_for(queries, lists.docs, FOR_NGRAMS)
        return [found], found.by_id(pc.coalesce(lists.docs, lists.ids).to_pylist())


class PreparedNotes:
    """Some utterances' notes: as the model's tokens and hotwords, and as written terms."""

    def __init__(
        self, note_set: NoteSet, index: Callable[[Sequence[int]], TermIndex] | None = None
    ) -> None:
        """`index` builds the `TermIndex` of the pieces of the notes that have these numbers."""
        self.note_set = note_set
        self._index = None if index is None else lru_cache(_KEPT_INDEXES)(index)

    def terms_of(self, utterance: int) -> TermIndex | None:
        """An utterance's terms, or None if there are no notes.

        Utterances with the same notes share one.
        """
        pieces = tuple(self.note_set.assigned[:, utterance].tolist())
        return self._index(pieces) if self._index and any(pieces) else None


class NoteEncoder:
    """Brings notes to one model's spelling. Its `encoder` grows by all the new words it meets."""

    def __init__(
        self,
        encoder: TextEncoder,
        background: BackoffModel,
        orthography: Orthography | None = None,
        retokenize: Callable[[str], str] | None = None,
    ) -> None:
        """`retokenize` splits a line as a bare ARPA file of characters or pieces has it."""
        self.encoder = encoder
        self._background = background
        self._orthography = orthography or orthography_of(encoder.known, encoder.tokenizer)
        self._retokenize = retokenize

    def encode(self, documents: Documents, *, is_output: bool = False) -> Corpus:
        """Encodes notes; or the recogniser's own output, which is in the model's spelling."""
        if not is_output:
            documents = in_spelling(documents, self.encoder, self._orthography)
        with suppress_notices() if is_output else nullcontext():
            text, self.encoder = self.encoder.encode(self._split(documents), keep_empty=True)
        if not is_output and self._orthography.of_words:
            describe_notes(text, self.encoder.vocabulary, len(self.encoder.known), documents.name)
        return text

    def prepare(
        self,
        given: Notes,
        ids: pa.Array,
        docs: pa.Array,
        *,
        found: Sequence[FoundNotes] = (),
        with_words: bool = False,
    ) -> PreparedNotes:
        """Assigns notes to the utterances with these ids and documents, and finds their terms.

        Single words become terms and hotwords only `with_words`. A model's own search has them in
        its lexicon.
        """
        used: list[Documents] = []

        def encode(documents: Documents) -> Corpus:
            used.append(documents)
            return self.encode(documents)

        text = None if given.shared is None else encode(given.shared)
        device = self._background.device
        notes = assign_notes(text, given.by_id, encode, ids, docs, device)
        for each in found:
            if each.documents is not None:
                numbers = from_host(each.stories, device), from_host(each.assigned, device)
                with suppress_notices():  # the user has not chosen these
                    notes = notes.with_source(encode(each.documents), *numbers)
        if not len(notes.pieces):
            return PreparedNotes(notes)
        documents = Documents.concatenate(used, used[0].name)
        if self._orthography.of_words:
            guessed = to_host(is_term_list(notes.text, self._background.log_probs[0]))
            is_list = given_kinds(documents, guessed)
            notes = replace(notes, is_list=from_host(is_list, notes.pieces.device))
            notes = replace(notes, listed=self._listed_words(notes))
        else:  # the adapters take all for prose, but a context graph can still match a list
            is_list = given_kinds(documents, has_short_lines(documents))
        lines = NoteLines.of(documents, to_host(notes.pieces), is_list)
        if (longest := lines.sizes[lines.is_listed].max(initial=0)) > LONG_LIST:
            notice(
                f"{documents.name} lists {longest:,.0f} terms. Past {LONG_LIST:,} they count ever "
                "less, or they would be heard everywhere. List those that may be spoken."
            )
        terms = Terms.of(lines, self._orthography.number_language, with_words=with_words)
        raises = log_raises(terms.column("share"), self._expected(terms))
        notes = replace(notes, hotwords=self._hotwords(terms, raises))
        return PreparedNotes(notes, partial(TermIndex, terms, raises, log_probs=self.log_probs))

    def log_probs(self, forms: pa.Array) -> NDArray[np.float64]:
        """How likely each spoken form is without the notes, whatever comes before it."""
        if not self._orthography.of_words:
            return self._by_ngrams(forms)
        words, offsets = split_words(forms)
        return _row_sums(self._word_log_probs(words), offsets)

    def _expected(self, terms: Terms) -> NDArray[np.float64]:
        """The log probability of each spoken form, before its own bonus.

        No other form of a term is raised further than the written one, unless the user gave it.
        And a listed name's words are favoured one by one, so as a phrase it earns only the rest.
        """
        written = plain(terms.table["written"].combine_chunks())
        is_as_written = to_numpy(pc.equal(terms.spoken, written))
        if self._orthography.of_words:
            words, offsets = split_words(terms.spoken)
            sizes = np.diff(offsets)
            has_space = pc.match_substring(terms.table["written"], " ").to_numpy()
            is_name = is_as_written & terms.column("is_listed") & has_space
            is_favoured = is_name.repeat(sizes) & self._can_stand_alone(words)
            floors = np.where(is_favoured, np.log(terms.column("share")).repeat(sizes), -np.inf)
            expected = _row_sums(np.maximum(self._word_log_probs(words), floors), offsets)
        else:
            expected = self._by_ngrams(terms.spoken)
        others = np.flatnonzero(~is_as_written & ~terms.column("is_alias"))
        expected[others] = np.maximum(expected[others], self.log_probs(written.take(others)))
        return expected

    def _word_log_probs(self, words: pa.Array) -> NDArray[np.float64]:
        vocabulary, log_probs = self._plain_unigrams
        ids = to_numpy(pc.index_in(words, vocabulary).fill_null(-1))
        missing = np.where(to_numpy(pc.utf8_is_digit(words)), _NUMERAL_LOG_PROB, UNKNOWN_LOG_PROB)
        return np.where(ids >= 0, log_probs[ids], missing)

    @cached_property
    def _plain_unigrams(self) -> tuple[pa.Array, NDArray[np.float64]]:
        """The model's words in lower case, and their log probabilities."""
        encoded = pc.utf8_lower(self.encoder.known.array).dictionary_encode()
        probs = np.bincount(to_numpy(encoded.indices), to_host(self._background.log_probs[0].exp()))
        return encoded.dictionary, np.log(probs.clip(min=np.exp(UNKNOWN_LOG_PROB)))

    def _by_ngrams(self, forms: pa.Array) -> NDArray[np.float64]:
        if not len(forms):
            return np.zeros(0)
        if self._orthography.case == "upper":
            forms = pc.utf8_upper(forms)
        with suppress_notices():
            documents = self._split(Documents.of_lines(forms, ""))
            text = self.encoder.encode(documents, keep_empty=True)[0]
        n_known = len(self.encoder.known)
        log_probs = self._background.score(text.oov_to_unk(n_known))
        log_probs = log_probs.masked_fill(text.words >= n_known, UNKNOWN_LOG_PROB)
        sums = segment_sum(text.documents, log_probs * (text.words != END), text.n_documents)
        return to_host(sums.double())

    def _split(self, documents: Documents) -> Documents:
        if self._retokenize is None:
            return documents
        lines = string_array(map(self._retokenize, documents.lines.to_pylist()))
        return replace(documents, lines=lines)

    def _can_stand_alone(self, words: pa.Array) -> NDArray[np.bool_]:
        """False for an initial, a number and the like, which count only within their phrase."""
        numbers = string_array(number_words(self._orthography.number_language))
        is_long = pc.greater_equal(pc.binary_length(words), SHORTEST_WORD)
        is_word = pc.and_not(is_long, pc.is_in(pc.utf8_lower(words), numbers))
        return to_numpy(pc.and_(is_word, pc.match_substring_regex(words, r"\pL")))

    def _listed_words(self, notes: NoteSet) -> Corpus:
        """The words of each list that are favoured alone. A term of one word always is."""
        text = notes.text
        if not bool(notes.is_list.any()):
            return text.filter(text.words < 0)
        can_stand = from_host(self._can_stand_alone(self.encoder.vocabulary.array), text.device)
        is_end = text.words == END
        is_whole_line = is_end.roll(1) & is_end.roll(-1)
        is_favoured = (take(can_stand, text.words) | is_whole_line) & (text.words > END)
        return text.filter(is_favoured & take(notes.is_list, text.documents))

    def _hotwords(self, terms: Terms, raises: NDArray[np.float64]) -> Hotwords:
        device = self._background.device
        is_phrase = terms.column("is_phrase")
        features = np.stack([raises * ~is_phrase, raises * is_phrase])  # `hotwords` and `phrases`
        is_kept = features.any(0)
        if (labels := self._orthography.labels) is not None:
            letters = regex_escaped("".join(labels).lower())
            is_kept &= to_numpy(pc.match_substring_regex(terms.spoken, f"^[{letters}i ]+$"))
        rows = np.flatnonzero(is_kept)
        rows = rows[np.argsort(terms.column("piece")[rows], kind="stable")]
        forms = pc.replace_substring(terms.spoken.take(rows), "ı", "i")
        # Spaces hold a match to whole words, unless its script has none.
        is_unspaced = pc.match_substring_regex(forms, f"[{UNSPACED}]")
        patterns = pc.if_else(is_unspaced, forms, join(["", forms, ""], " "))
        return Hotwords(
            patterns=spelled_bytes(patterns, device),
            pieces=from_host(terms.column("piece")[rows], device),
            features=from_host(features[:, rows], device).float(),
        )


def _row_sums(values: NDArray[np.float64], offsets: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.diff(np.append(0, values.cumsum())[offsets])
