"""The reader's loggers, whose notices a caller can collect in place of having them shown."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A context variable, so that one thread's collecting does not swallow another's notices.
_collected: ContextVar[list[logging.LogRecord] | None] = ContextVar("collected", default=None)


def get_logger(name: str) -> logging.Logger:
    """The logger of one module of the reader."""
    logger = logging.getLogger(name)
    logger.addFilter(_is_shown)
    return logger


def _is_shown(record: logging.LogRecord) -> bool:
    records = _collected.get()
    if records is None:
        return True
    records.append(record)
    return False


@contextmanager
def collected_notices() -> Iterator[list[logging.LogRecord]]:
    """Keep the reader's notices from the log's handlers, and put them in the list that is yielded."""
    records: list[logging.LogRecord] = []
    token = _collected.set(records)
    try:
        yield records
    finally:
        _collected.reset(token)
