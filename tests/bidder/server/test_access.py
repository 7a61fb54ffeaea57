import pytest

from bidder.server.access import is_operator
from bidder.server.setup import exposure_warnings, read_setup
from bidlift.errors import InputError
from tests.bidder.running import campaign, settings


@pytest.mark.parametrize(
    ("authorization", "peer", "proxied", "allowed"),
    [
        (None, "127.0.0.1:4000", False, True),
        (None, "[::1]:4000", False, True),
        (None, "[::ffff:127.0.0.1]:4000", False, True),
        (None, "192.0.2.1:4000", False, False),
        (None, "127.0.0.1:4000", True, False),
        ("Bearer an-exchange", "127.0.0.1:4000", False, False),
    ],
)
def test_without_an_admin_token_only_this_machine_operates(authorization, peer, proxied, allowed):
    assert is_operator(authorization, None, peer, proxied=proxied) == allowed


def setup_of(tmp_path, text, **flags):
    (tmp_path / "bidder.toml").write_text(text)
    return read_setup(tmp_path / "bidder.toml", flags)


def test_what_is_left_open_to_others_draws_a_warning(tmp_path):
    def warnings(*sections, **flags):
        return " ".join(exposure_warnings(setup_of(tmp_path, settings(*sections), **flags).config))

    assert warnings() == ""
    assert "'demo' has no token" in warnings(http="0.0.0.0:8080")
    assert "public_url is not set" in warnings(http="0.0.0.0:8080")
    assert "Set admin_token" in warnings("public_url = 'https://bid.example'")
    assert warnings("public_url = 'https://bid.example'\nadmin_token = 'a'", "token = 'b'") == ""


def test_names_that_would_make_notice_urls_too_long_are_refused(tmp_path):
    experiment = f"[[experiments]]\nid = '{'e' * 64}'\ndesign = 'shared'\n"
    with pytest.raises(InputError, match="notice URLs could be"):
        setup_of(
            tmp_path, settings(f"public_url = 'https://{'h' * 100}'", rest=experiment + campaign("c" * 60))
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (settings("public_url = 'bid.example'"), "public_url .* like https://bid.example"),
        (settings("currency = 'usd'"), "currency .* in capitals"),
        (settings(exchange="token = 'a secret'"), "token .* with no space"),
        (settings(rest=campaign("Winter sale")), "id .* letters, digits"),
    ],
    ids=range(4),
)
def test_badly_formed_text_is_explained_in_words(tmp_path, text, words):
    with pytest.raises(InputError, match=words) as refusal:
        setup_of(tmp_path, text)
    assert "a secret" not in str(refusal.value)
