import msgspec
import pytest

from bidder.config import Exchange, load_config
from bidder.config.profiles import PLAIN, PROFILES
from bidder.openrtb.prices import queries_of, read_price
from bidlift.errors import InputError
from tests.bidder.running import campaign, settings
from tests.support import ROOT


@pytest.fixture
def load(tmp_path):
    def load_exchange(keys):
        (tmp_path / "bidder.toml").write_text(settings(exchange=keys))
        return load_config(tmp_path / "bidder.toml").exchanges["demo"]

    return load_exchange


@pytest.mark.parametrize("profile", PROFILES)
def test_a_profile_is_nothing_that_a_user_could_not_write(profile):
    written = msgspec.convert(msgspec.to_builtins(PROFILES[profile]), Exchange)
    named = Exchange(profile=profile)
    assert PROFILES[profile].keys() <= PLAIN.keys()
    for media in ("banner", "video", "audio", "native"):
        for method in (
            Exchange.bills_on,
            Exchange.notice_urls,
            Exchange.required_fields,
            Exchange.win_notice,
        ):
            assert method(written, media) == method(named, media)
    assert all(getattr(written, key) == getattr(named, key) for key in PLAIN.keys() - {"notices", "required"})


def test_keys_outrank_the_profile(load):
    exchange = load('profile = "prebid"\nauction = "second"\nnotices = { banner = ["bill"] }\ncors = false')
    assert (exchange.auction, exchange.cors, exchange.bill_on) == ("second", False, "markup")
    assert (exchange.notice_urls("banner"), exchange.notice_urls("video")) == (("bill",), ("loss", "bill"))
    assert load('profile = "applovin"').win_notice("video") == 60
    assert load('profile = "applovin"\nwin_notice_seconds = 0').win_notice("video") is None
    assert load('profile = "prebid"\nwin_notice_seconds = 5').win_notice("video") is None
    assert load('profile = "bidswitch"\nresponse_ext.a = 1').response_ext == {"protocol": "5.3", "a": 1}


def test_an_exchange_without_a_profile_can_be_described(load):
    exchange = load(
        'price_macro = "{winning_price}"\nmin_to_win_macro = ""\nloss_macro = "[L]"\nprice_scale = 0.01'
    )
    assert queries_of(exchange).loss == "?price={winning_price}&loss=[L]"
    assert read_price("250", exchange) == 2.5


@pytest.mark.parametrize(
    "text", ["", "10.20", "z5eznndAkpF", "AAAAAAAAAAA=", "${AUCTION_PRICE:BF}", "é" * 12]
)
def test_only_a_blowfish_price_under_our_key_is_read(text):
    assert read_price("z5eznndAkpE", Exchange(blowfish_key="encryption_key")) == 10.2
    assert read_price(text, Exchange(blowfish_key="another key")) is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('profile = "gogle"', "Did you mean 'google'"),
        ('auction = "1"', "'first'"),
        ('profile = "xandr"\nbill_on = "bill"', "banner bids could never be billed"),
        ('profile = "bidswitch"\nbill_on = "markup"\nnotices = ["loss"]', "video bids could never be billed"),
        ('price_macro = "a&b"', "a macro as the exchange spells it"),
        ('required = ["crtype"]', "ext.NAME"),
        ("max_crid_bytes = 4", "at least 16"),
        ('billing_ids = ["ours"]', "billing_ids"),
    ],
)
def test_a_faulty_exchange_is_explained(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(keys)


@pytest.mark.parametrize(
    ("hold", "expiry", "interstitial", "seconds"),
    [
        (300, 60, False, 300),
        (1, 6, False, 6),
        (300, 60, True, 1800),
        (9000, 20_000, True, 9000),
        (5, -1, False, 5),
    ],
)
def test_a_request_only_lengthens_a_hold(hold, expiry, interstitial, seconds):
    assert Exchange(hold_seconds=hold).hold("banner", expiry, interstitial) == seconds


@pytest.mark.parametrize(
    ("profile", "words"), [("xandr", "until seat is set"), ("openx", "encrypts its prices")]
)
def test_a_setting_that_the_profile_needs_is_asked_for(open_bidder, profile, words):
    assert words in "".join(open_bidder(settings(exchange=f'profile = "{profile}"')).service.warnings)


def test_a_reload_warns_of_a_new_ad_under_an_old_id(open_bidder):
    bidder = open_bidder(settings())
    bidder.reload(settings(rest=campaign(budget=9)))
    assert "new ones" not in "".join(bidder.service.engine.warnings)
    bidder.reload(settings(rest=campaign().replace("Buy", "Sale")))
    assert "new ones: shoes-300x250" in bidder.service.engine.warnings[-1]


def test_every_key_and_profile_is_in_the_manual():
    manual = "".join((ROOT / "docs" / f"{page}.md").read_text() for page in ("exchanges", "privacy"))
    names = [*PROFILES, *(field.name for field in msgspec.structs.fields(Exchange))]
    assert [name for name in names if f"`{name}" not in manual] == []
