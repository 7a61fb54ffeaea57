"""The file format: JSON lines in a run of gzip members, here called blocks.

Any gzip tool reads a file. Each block's header also carries, in gzip's extra field, the format version,
the block's size and the span of its bids' times, so that a reader can skip it or step over damage.
"""

import struct
import zlib
from collections.abc import Callable, Iterator
from typing import NamedTuple

from isal import isal_zlib

from bidlift.errors import InputError

FORMAT_VERSION = 1

# Deflate, with an extra field and a header checksum; no time; any system; one subfield, "BL", of 26 bytes.
_MAGIC = b"\x1f\x8b\x08\x06\0\0\0\0\0\xff\x1e\0BL\x1a\0"
_FIELDS = struct.Struct("<HIIdd")
_HEADER = struct.Struct(f"<{len(_MAGIC)}s{_FIELDS.format[1:]}H")
_HEADER_SIZE = _HEADER.size
_PLAIN_GZIP_HEADER_SIZE = 10
# Below this, starting a compressor takes longer than the write and saves next to nothing.
_WORTH_COMPRESSING = 400


class Block(NamedTuple):
    offset: int
    size: int
    records: int
    first: float
    last: float


def pack(lines: bytes, records: int, first: float, last: float) -> bytes:
    size = len(lines)
    if size < _WORTH_COMPRESSING:
        stored = struct.pack("<BHH", 1, size, size ^ 0xFFFF)
        body = stored + lines + struct.pack("<II", zlib.crc32(lines), size)
    else:
        # ISA-L makes a block as small as zlib does, in a fifth of the time.
        body = isal_zlib.compress(lines, level=2, wbits=31)[_PLAIN_GZIP_HEADER_SIZE:]
    header = _MAGIC + _FIELDS.pack(FORMAT_VERSION, _HEADER_SIZE + len(body), records, first, last)
    return header + _checksum(header) + body


def scan(content: bytes, name: str, on_damage: Callable[[], None]) -> Iterator[Block]:
    """The blocks in a file's content. A last block cut short, by a crash or a writer, is left out."""
    offset = 0
    size = len(content)
    while offset + _HEADER_SIZE <= size:
        magic, version, length, records, first, last, checksum = _HEADER.unpack_from(content, offset)
        if magic != _MAGIC or zlib.crc32(content[offset : offset + _HEADER_SIZE - 2]) & 0xFFFF != checksum:
            on_damage()
            if (offset := content.find(_MAGIC, offset + 1)) < 0:
                return
            continue
        if version > FORMAT_VERSION:
            raise newer_format(name, version)
        if offset + length > size:
            return
        yield Block(offset, length, records, first, last)
        offset += max(length, _HEADER_SIZE)


def unpack(content: bytes, block: Block) -> bytes | None:
    """The block's lines, or None if they fail their checksum."""
    try:
        return zlib.decompress(content[block.offset : block.offset + block.size], wbits=31)
    except zlib.error:
        return None


def newer_format(name: str, version: int) -> InputError:
    return InputError(
        f"{name} is in log format {version}, and this bidlift reads up to {FORMAT_VERSION}. Upgrade bidlift."
    )


def _checksum(header: bytes) -> bytes:
    return (zlib.crc32(header) & 0xFFFF).to_bytes(2, "little")
