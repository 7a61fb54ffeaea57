"""Checks on text alone: no test here opens a connection."""

import pytest

from bidlift.errors import InputError
from loadtest import Target
from loadtest.http_client import parse_response

CONFIG = """
[server]
http = "0.0.0.0:9001"
grpc = "127.0.0.1:9002"
public_url = "https://bidder.invalid/rtb"
admin_token = "operator"
[exchanges.first]
token = "one"
[exchanges.second]
"""


@pytest.mark.parametrize("address", ["bidder.invalid:80", "192.0.2.1:80", "127.0.0.1.invalid:80"])
def test_only_loopback_unless_allowed(address):
    with pytest.raises(InputError, match="--allow-remote"):
        Target(address)
    assert Target(address, allow_remote=True).authority == address


def test_the_configuration_gives_the_address_and_tokens(tmp_path):
    path = tmp_path / "bidder.toml"
    path.write_text(CONFIG)
    first, second = Target.from_config(path), Target.from_config(path, protocol="grpc", exchange="second")

    assert (first.address, first.exchange, first.token) == ("127.0.0.1:9001", "first", "one")
    assert (second.address, second.token, second.admin_token) == ("127.0.0.1:9002", None, "operator")
    assert "operator" not in repr(second)
    assert Target.from_config(path, address="127.0.0.1:9003").port == 9003
    with pytest.raises(InputError, match="Port 0"):
        Target.from_config(path, address="127.0.0.1:0")
    with pytest.raises(InputError, match="Did you mean 'second'"):
        Target.from_config(path, exchange="secnd")


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("http://127.0.0.1:9001/notice/win/a?b=1", "/notice/win/a?b=1"),
        ("https://bidder.invalid/rtb/notice/win/a", "/notice/win/a"),
        ("http://127.0.0.1:90012/notice", None),
        ("http://127.0.0.1:9001@other.invalid/notice", None),
        ("https://bidder.invalid/rtb2/notice", None),
        ("http://127.0.0.1:9001/a\r\nHost:b", None),
    ],
)
def test_only_the_servers_own_urls_become_paths(url, path):
    assert Target("127.0.0.1:9001", public_url="https://bidder.invalid/rtb").own_path(url) == path


@pytest.mark.parametrize(
    ("response", "parsed"),
    [
        (b"HTTP/1.1 204 No Content\r\ndate: x\r\n\r\n", (204, b"", True)),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\nConnection: close\r\n\r\nhello", (200, b"hello", False)),
        (
            b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhe\r\n3;x\r\nllo\r\n0\r\n\r\n",
            (200, b"hello", True),
        ),
    ],
)
def test_a_response_counts_only_once_it_is_whole(response, parsed):
    assert [parse_response(response[:cut]) for cut in range(len(response))] == [None] * len(response)
    assert parse_response(response) == parsed


def test_another_protocol_is_not_waited_for():
    with pytest.raises(ValueError, match="not an HTTP"):
        parse_response(b"\x00\x00\x18\x04")
