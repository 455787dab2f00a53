"""How lmadapt tells its user that something is wrong, or worth knowing."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("lmadapt_torch")


class LmadaptError(Exception):
    """Bad input. The message names the cause and, where there is one, the remedy."""


def notice(message: str) -> None:
    """Report something that does not stop the work. It reaches standard error by default."""
    logger.warning(message)


@contextmanager
def no_notices() -> Iterator[None]:
    def refuse(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(refuse)
    try:
        yield
    finally:
        logger.removeFilter(refuse)
