"""Documents to a `Corpus` of word ids: tokenizers, vocabulary, tags, and what a word is."""

from lmadapt_torch.text.corpus import Corpus, TagRole, histories, oov_to_unk, previous_words
from lmadapt_torch.text.documents import Documents
from lmadapt_torch.text.tags import TagSettings, tagged
from lmadapt_torch.text.token_ids import encode
from lmadapt_torch.text.tokenizers import SentencePieceSettings, Tokenizer, TokenizerName
from lmadapt_torch.text.vocabulary import (
    END,
    SPECIAL_TOKENS,
    START,
    UNKNOWN,
    StringTable,
    Vocabulary,
    VocabularySettings,
    choose_vocabulary,
)
