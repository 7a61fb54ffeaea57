"""A text file, plain or gzip and in any encoding, as blocks of whole lines in UTF-8."""

import codecs
import gzip
import itertools
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from bidlift.errors import InputError
from bidlift.tables import limits
from bidlift.tables.encoding import guess_encoding, marked_encoding

BLOCK_BYTES = 4 * limits.MB

# An accented letter in UTF-8 beside a plain one. In cp1252 it would be the likes of "ZÃ¼rich".
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf](?:[a-z]|(?<=[a-z]..))")
_CONTROL_BYTES = bytes([*range(9), *range(14, 26), *range(28, 32)])


class TextFile:
    def __init__(self, path: Path, encoding: str | None, warn: Callable[[str], None]) -> None:
        self.path = path
        self._warn = warn
        self._swells = False
        self._guessed: str | None = None
        self._encoding = encoding and _checked(encoding)
        # Unpacking is much quicker than parsing, so a file that swells is refused before any is parsed.
        for _ in itertools.islice(self._unpacked(), limits.GZIP_RATIO_FROM_BYTES // BLOCK_BYTES + 1):
            if not self._swells:
                break

    def blocks(self) -> Iterator[bytes]:
        """The text from its start, without a byte-order mark, each line ending in a line feed."""
        rest = b""
        for index, block in enumerate(self._decoded()):
            if index == 0:
                self._require_text(block)
                block = block.removeprefix(codecs.BOM_UTF8)
            block = rest + block
            # A carriage return at the very end may be half of a line end.
            whole = block.removesuffix(b"\r").removesuffix(b"\r")
            cut = max(whole.rfind(b"\n"), whole.rfind(b"\r")) + 1
            rest = block[cut:]
            self._limit_lines(block)
            if cut:
                yield _with_line_feeds(block[:cut])
        # DOS programs end a file with Ctrl-Z.
        if rest := rest.rstrip(b"\r\x1a"):
            yield rest + b"\n"

    def _limit_lines(self, block: bytes) -> None:
        start = 0
        while (stop := start + limits.ROW_BYTES + 1) <= len(block):
            start = max(block.rfind(b"\n", start, stop), block.rfind(b"\r", start, stop)) + 1
            if not start:
                raise row_too_long(self.path)

    def _require_text(self, block: bytes) -> None:
        start = block[:4096]
        if len(start.translate(None, _CONTROL_BYTES)) < 0.95 * len(start):
            raise InputError(f"{self.path} is not a table. Save it as CSV, TSV, Parquet or xlsx.")

    def _decoded(self) -> Iterator[bytes]:
        decoder = None
        for index, block in enumerate(self._unpacked()):
            if index == 0:
                self._encoding = marked_encoding(block) or self._encoding
            if self._encoding is None and not block.isascii():
                # ASCII reads the same in every candidate, so the choice can wait until here.
                self._require_text(block)
                self._guess(block)
            if self._encoding is None:
                yield block
                continue
            if self._guessed == "cp1252" and (found := _UTF8_LETTER.search(block)):
                raise self._mixed(index, found.start())
            decoder = decoder or codecs.getincrementaldecoder(self._encoding)()
            yield self._decode(decoder, block)
        if decoder:
            yield self._decode(decoder, b"")

    def _guess(self, block: bytes) -> None:
        lines = block if len(block) < BLOCK_BYTES else block[: max(block.rfind(b"\n"), block.rfind(b"\r"))]
        self._encoding = self._guessed = guess_encoding(lines)
        if self._encoding != "utf-8":
            word = re.search(r"\w{0,20}[^\0-~][\w ]{0,20}", lines.decode(self._encoding, "replace"))
            self._warn(
                f"{self.path} is not UTF-8, and was read as {self._encoding}. "
                f"If {word[0] if word else ''!r} looks wrong, name the right one with --encoding."
            )

    def _decode(self, decoder: codecs.IncrementalDecoder, block: bytes) -> bytes:
        try:
            return decoder.decode(block, final=not block).encode()
        except UnicodeError as error:
            raise InputError(
                f"{self.path}{self._faulty_line()} is not valid {self._encoding} text. "
                "Save the file as UTF-8, or name its encoding with --encoding."
            ) from error

    def _mixed(self, index: int, offset: int) -> InputError:
        blocks = itertools.islice(self._unpacked(), index + 1)
        line = 1 + sum(
            block.count(b"\n", 0, offset if at == index else None) for at, block in enumerate(blocks)
        )
        return InputError(
            f"{self.path}, line {line}, has UTF-8 in a file that is otherwise not. Save all of it as UTF-8."
        )

    def _faulty_line(self) -> str:
        decoder = codecs.getincrementaldecoder(self._encoding or "utf-8")("replace")
        line = 1
        try:
            for block in self._unpacked():
                before, fault, _ = decoder.decode(block).partition("\ufffd")
                line += before.count("\n") or before.count("\r")
                if fault:
                    break
        except UnicodeError:
            return ""
        return f", line {line},"

    def _unpacked(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                packed = file.peek(2).startswith(b"\x1f\x8b")
                stream = gzip.GzipFile(fileobj=file) if packed else file
                size = 0
                while block := stream.read(BLOCK_BYTES):
                    size += len(block)
                    if packed:
                        self._limit_unpacking(size, file.tell())
                    # The rest of the line, so that a guess at the encoding sees whole characters.
                    yield block + stream.readline(4096)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{self.path} is a damaged or incomplete gzip file. Copy it again.") from error
        except OSError as error:
            raise cannot_read(self.path, error) from error

    def _limit_unpacking(self, size: int, packed_size: int) -> None:
        self._swells = size > limits.UNPACKED_RATIO * packed_size / 4
        if size > limits.UNPACKED_BYTES:
            limit = f"{limits.UNPACKED_BYTES // limits.MB // 1024} GB"
        elif size > max(limits.GZIP_RATIO_FROM_BYTES, limits.UNPACKED_RATIO * packed_size):
            limit = f"{limits.UNPACKED_RATIO} times its size"
        else:
            return
        raise InputError(
            f"{self.path} unpacks to more than the limit of {limit}. If it is a real table, unpack it first."
        )


def cannot_read(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot read {path}: {error.strerror or error}. Check the path and its permissions.")


def row_too_long(path: Path) -> InputError:
    return InputError(
        f"{path} has a row longer than the limit of {limits.ROW_BYTES // limits.MB} MB. "
        "Check that it is a table, and that every quotation mark is closed."
    )


def _with_line_feeds(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    # Python's csv module doubles the carriage return on Windows, unless it is told not to.
    return block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _checked(encoding: str) -> str:
    try:
        # Unlike a look-up, this also turns away codecs that are not for text, such as zip.
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding!r} is not known. Examples are utf-8, cp1252, cp1251 and shift_jis."
        ) from None
    return encoding
