"""From a file to its content: unpacked, told apart by its first bytes, and decoded."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.reading.logs import get_logger
from jaxcast.text import flag, listed

logger = get_logger(__name__)
_CHUNK = 2**22  # bytes read at a time, and so the most by which a stream can overshoot a limit
_SMALL = 2**26  # bytes, up to which content may be any number of times its packed size
_HEAD = 4096  # bytes that show whether a file is text, and whether it is UTF-16
_SAMPLE = 2**16  # bytes by which a code page is guessed
_CODE_PAGES = ["cp1252", "cp1251", "cp1250", "cp1253", "gb18030", "cp932", "cp949", "big5", "cp1256"]
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BINARY = "the file is binary, or damaged. Save the table as CSV, Excel or Parquet."


def load_bytes(source: Any) -> bytes:
    """The content of a path, an open file or "-" (standard input), unpacked if it is compressed."""
    if hasattr(source, "read"):
        data = _drain(source)
    elif source == "-":
        data = _drain(sys.stdin.buffer)
    else:
        path = Path(source).expanduser()
        try:
            check_bytes(path.stat().st_size)
            with path.open("rb") as file:
                data = file.read() if path.is_file() else _drain(file)
        except OSError as error:
            raise InputError(f"cannot open it ({error.strerror}). Give the path of a file.") from error
    try:
        return _unpack(data)
    except (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise InputError(f"the file is cut off or damaged ({error}). Fetch or save it again.") from error


def check_bytes(size: int, packed: int | None = None) -> None:
    """Refuse content that is too large, or far larger than the `packed` bytes that it came from."""
    if size > limits.MAX_FILE_BYTES:
        raise InputError(f"the content is past the limit of {limits.MAX_FILE_BYTES:,} bytes. Use fewer rows.")
    if packed is not None and size > max(_SMALL, packed * limits.MAX_EXPANSION):
        raise InputError(
            f"the file unpacks to more than the limit of {limits.MAX_EXPANSION} times its size. "
            "If it is sound, unpack it first."
        )


def _chunks(stream: IO[Any]) -> Iterator[Any]:
    while True:
        chunk = stream.read(_CHUNK)
        if not chunk:
            return
        yield chunk


def _drain(stream: IO[Any]) -> bytes:
    content = io.BytesIO()
    for chunk in _chunks(stream):
        content.write(chunk.encode() if isinstance(chunk, str) else chunk)
        check_bytes(content.tell())
    return content.getvalue()


def _unpack(data: bytes) -> bytes:
    stream: Any
    if data.startswith(b"\x1f\x8b"):
        stream = gzip.GzipFile(fileobj=io.BytesIO(data))
    elif re.match(rb"BZh\d1AY", data):
        stream = bz2.BZ2File(io.BytesIO(data))
    elif data.startswith(b"\xfd7zXZ"):
        stream = lzma.LZMAFile(io.BytesIO(data))  # noqa: SIM115
    elif data.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in names or "content.xml" in names:  # a workbook, .xlsx or .ods
            return data
        if len(names) != 1:
            raise InputError(
                f"the archive holds {len(names)} files: {listed(names)}. Unpack the one to read."
            )
        stream = archive.open(names[0])
    else:
        return data
    with stream:
        # Measured before it is kept, so that a refusal costs no memory.
        size = 0
        for chunk in _chunks(stream):
            size += len(chunk)
            check_bytes(size, len(data))
        stream.seek(0)
        return stream.read()


def to_utf8(data: bytes, encoding: str | None) -> bytes:
    """Text in any encoding, as UTF-8 with no byte-order mark and with lines that end in a line feed.

    No single call of `chardet` or `charset_normalizer` can replace these rules, since a table gives a
    detector only a few letters among digits. Both take the header "año" in cp1252 for another language,
    unless they may name no other code page, and then they cannot read Cyrillic. `chardet` also takes UTF-8
    with one stray byte for cp1252, and `charset_normalizer` takes some sound UTF-8 for Korean.
    """
    is_given = bool(encoding)
    encoding = encoding or _marked_encoding(data)
    if encoding is None and _CONTROL.search(data, 0, _HEAD):
        raise InputError(_BINARY)
    if encoding or not data.isascii():
        try:
            data = _decode(data, encoding).lstrip("\ufeff").encode()
        except (LookupError, UnicodeError) as error:
            raise _undecodable(error, encoding, is_given) from error
    if b"\0" in data:
        raise InputError(_BINARY)
    if b"\r" in data:
        data = data.replace(b"\r", b"" if b"\n" in data else b"\n")
    return data


def _undecodable(error: Exception, encoding: str | None, is_given: bool) -> InputError:
    if is_given:
        return InputError(
            f"the file is cut off, or is not {encoding} text ({error}). Name another {flag('encoding')}, "
            "or leave that out."
        )
    if encoding:  # the file itself has said which it is
        return InputError(
            f"the file is {encoding} text that is cut off or damaged ({error}). Fetch it again."
        )
    return InputError(
        f"the file seems to be UTF-8 text, but {error}. Remove the byte, or name its {flag('encoding')}."
    )


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits in UTF-16 put a zero in every second byte, with or without a mark.
    head = data[:_HEAD]
    even = head[0::2].count(0)
    odd = head[1::2].count(0)
    are_many = max(even, odd) > len(head) / 4
    are_on_one_side = min(even, odd) < max(even, odd) / 20
    if are_many and are_on_one_side:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    if encoding:
        return data.decode(encoding)
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        if _is_mostly_utf8(data[: error.start + _SAMPLE]):
            line = data.count(b"\n", 0, error.start) + 1
            raise UnicodeError(f"line {line} has a stray byte") from error
    guess = _guess_code_page(data[:_SAMPLE])
    try:
        text = data.decode(guess)
    except UnicodeDecodeError:
        guess = "latin-1"  # which has a character for every byte
        text = data.decode(guess)
    is_tsf = text.startswith(("#", "@")) and "@data" in text  # where only comments are affected
    if not is_tsf:
        logger.warning("not UTF-8; read as %s. If names look wrong, give %s", guess, flag("encoding"))
    return text


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether over four in five characters outside ASCII are sound, as they seldom are in a code page."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    return sound > 4 * broken


def _guess_code_page(data: bytes) -> str:
    # Detectors do badly on a few accents among digits, which is what Western files are. Whole words
    # outside ASCII mean another script, and give a detector something to go on.
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())
    if re.search(rb"[\x80-\xff]{4}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
        if best:
            return best.encoding
    return "cp1252"
