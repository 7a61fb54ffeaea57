"""Compressed bodies, against the standard library's reader."""

import gzip
import json
import random
import zlib

import pytest

from bidder.server.http import _decompress, _RefusalError
from bidder.server.service import MAX_BODY_BYTES
from tests.bidder.running import banner_request

TEXT = json.dumps(banner_request()).encode()


def test_members_are_joined_wherever_they_are_cut():
    for cut in range(len(TEXT)):
        body = gzip.compress(TEXT[:cut], cut % 10) + gzip.compress(TEXT[cut:])
        assert _decompress(body, "gzip") == TEXT


def test_a_body_of_the_limit_is_read_and_a_longer_one_is_not():
    assert len(_decompress(gzip.compress(b" " * MAX_BODY_BYTES), "gzip")) == MAX_BODY_BYTES
    with pytest.raises(_RefusalError) as refusal:
        _decompress(gzip.compress(b" " * (MAX_BODY_BYTES + 1)), "gzip")
    assert refusal.value.status == 413


def test_a_damaged_body_is_refused_or_read_whole():
    rng, whole, refused = random.Random(0), gzip.compress(TEXT, mtime=0), 0
    for _ in range(3000):
        body = bytearray(whole[: rng.choice([len(whole), rng.randrange(1, len(whole))])])
        body[rng.randrange(len(body))] ^= 1 << rng.randrange(8)
        try:
            assert _decompress(bytes(body), "gzip") == TEXT
        except _RefusalError:
            refused += 1
            with pytest.raises((OSError, EOFError, zlib.error)):
                gzip.decompress(body)
    assert 2800 < refused < 3000
