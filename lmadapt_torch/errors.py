"""How lmadapt tells its user that something is wrong, or worth knowing."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, get_args

logger = logging.getLogger("lmadapt_torch")
_is_suppressed = ContextVar("is_suppressed", default=False)
logger.addFilter(lambda record: not _is_suppressed.get())


class LmadaptError(Exception):
    """Bad input. The message names the cause and, where there is one, the remedy."""


class NotTextError(LmadaptError):
    """A file that holds no text that can be read."""


def notice(message: str) -> None:
    """Report something that does not stop the work. It reaches standard error by default."""
    logger.warning(message)


@contextmanager
def suppress_notices() -> Iterator[None]:
    """Silences this thread's notices, and no other's."""
    token = _is_suppressed.set(True)
    try:
        yield
    finally:
        _is_suppressed.reset(token)


def reason(error: Exception) -> str:
    """What the system said, without its number."""
    return getattr(error, "strerror", None) or str(error)


def is_out_of_memory(error: BaseException) -> bool:
    """torch raises plain runtime errors for this."""
    signs = ("out of memory", "can't allocate memory", "cannot allocate memory", "bad_alloc")
    return isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)


OUT_OF_MEMORY = (
    "there is not enough memory. Give a lower --memory or --batch-size, where there is one."
)

_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def escape_controls(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def import_extra(module: str, extra: str, job: str) -> Any:
    """An optional library, or an error that says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise LmadaptError(
            f"{job} needs the '{extra}' extra ({error}). In lmadapt's folder, run: "
            f"pip install '.[{extra}]'"
        ) from error


def check_choice(value: object, choices: Any, what: str) -> None:
    """Raises unless the value is None, or among the choices: a `Literal`, or the names."""
    names = get_args(choices) or tuple(choices)
    if value is not None and value not in names:
        raise LmadaptError(f"{what} '{value}' is not one of {', '.join(names)}.")


def leave_out(name: str, error: LmadaptError, failed: dict[str, str], n_inputs: int) -> None:
    """Notes that an input has failed, so that the others go on. If there are none, it raises."""
    if len(failed) + 1 == n_inputs:
        raise error
    failed[name] = str(error)
    notice(f"{error} It is left out.")


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Reports the system's errors as a failure to write that file or folder."""
    try:
        yield
    except OSError as error:
        raise LmadaptError(f"{path}: cannot be written: {reason(error)}.") from error
