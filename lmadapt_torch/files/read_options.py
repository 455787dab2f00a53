"""How files are to be read. These options hold for every file of one command or call."""

import codecs
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, Literal, NamedTuple, ParamSpec, TypedDict, TypeVar, get_args

from lmadapt_torch.errors import LmadaptError

CorpusFormat = Literal["text", "jsonl", "csv", "parquet", "kaldi"]
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Reading(TypedDict, total=False):
    """The keyword arguments of whatever reads text."""

    encoding: str | None  # of files that are not UTF-8 and have no byte-order mark
    text_field: str | None  # the key or column that holds a corpus's text
    corpus_format: CorpusFormat | None  # by default, told from each file


class ReadingOptions(NamedTuple):
    encoding: str | None = None
    text_field: str | None = None
    corpus_format: str | None = None


_options: ContextVar[ReadingOptions] = ContextVar("reading", default=ReadingOptions())  # noqa: B039


def reading_options() -> ReadingOptions:
    return _options.get()


@contextmanager
def reading(**options: Any) -> Iterator[None]:
    """Within the block, read by these options. None leaves an option as it was."""
    ReadingOptions(**options)  # an unknown keyword is a TypeError
    given = {name: str(value) for name, value in options.items() if value is not None}
    if "encoding" in given:
        given["encoding"] = _codec_name(given["encoding"])
    if given.get("corpus_format", "text") not in (formats := get_args(CorpusFormat)):
        raise LmadaptError(
            f"the corpus format '{given['corpus_format']}' is not one of {', '.join(formats)}."
        )
    token = _options.set(reading_options()._replace(**given))
    try:
        yield
    finally:
        _options.reset(token)


def reads_text(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Puts a function's `**reading` in force while it runs."""

    @wraps(work)
    def within(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if unknown := kwargs.keys() - {*ReadingOptions._fields, *named}:
            raise TypeError(
                f"{work.__name__}() got an unexpected keyword argument {min(unknown)!r}"
            )
        with reading(**{key: kwargs[key] for key in ReadingOptions._fields if key in kwargs}):
            return work(*args, **kwargs)

    named = work.__code__.co_varnames[: work.__code__.co_argcount + work.__code__.co_kwonlyargcount]
    return within


def _codec_name(encoding: str) -> str:
    """Empty for UTF-8, which needs no naming."""
    try:
        "a".encode(encoding)
        name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise LmadaptError(
            f"'{encoding}' is no known encoding. Some are cp1252, gbk, shift-jis and euc-kr."
        ) from None
    return "" if name.startswith("utf-8") else name
