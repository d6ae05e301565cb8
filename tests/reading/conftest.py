import logging

import pytest

from jaxcast import InputError
from jaxcast.reading import reader
from tests.reading.following import check_advice


@pytest.fixture
def saved(tmp_path, caplog):
    """Write text or bytes to a file, and listen to what the reader says of it."""
    caplog.set_level(logging.INFO, "jaxcast")

    def save(content):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(autouse=True)
def advice_is_followed(monkeypatch):
    """After each test of the reader, follow the advice of every refusal in it that named an option."""
    refusals = {}
    read_or_advise = reader._read_or_advise

    def recording(source, contents, options, uses, expected):
        def attempt(options):
            return read_or_advise(source, contents, options, uses, expected)

        try:
            return attempt(options)
        except InputError as error:
            refusals[str(error)] = (attempt, options)
            raise

    monkeypatch.setattr(reader, "_read_or_advise", recording)
    yield
    for message, (attempt, options) in refusals.items():
        check_advice(attempt, options, message)
