"""What a model has learned, in words."""

from typing import NamedTuple

from lmadapt_torch.errors import LmadaptError
from lmadapt_torch.tensors import to_host
from lmadapt_torch.text import Vocabulary
from lmadapt_torch.topics import TopicModel


class Topic(NamedTuple):
    topic: int
    share: float  # of the training text
    words: list[str]

    def __str__(self) -> str:
        return f"{self.topic:4} {self.share:6.1%}  {' '.join(self.words)}"


def list_topics(model: TopicModel, vocabulary: Vocabulary, n_words: int) -> list[Topic]:
    if n_words < 1:
        raise LmadaptError(f"the number of words to list must be at least 1, not {n_words}.")
    words, shares = model.top_words(n_words), to_host(model.shares).tolist()
    topics = [Topic(n, share, vocabulary.spell(words[n])) for n, share in enumerate(shares)]
    return sorted(topics, key=lambda topic: -topic.share)
