"""The [[campaigns]] sections, as a user writes them."""

import json

import msgspec
import pytest

from bidder.config import Campaign, Creative, Targeting, load_config
from bidder.matching import Matcher
from bidlift.errors import InputError
from tests.bidder.openrtb.bidding import BANNER, campaign, config_of
from tests.support import ROOT

VAST = (
    '<VAST version="4.1"><Ad><InLine><Creatives><Creative><Linear><Duration>00:01:05.2</Duration><MediaFiles>'
    '<MediaFile type="video/webm">http://a.example/a.webm</MediaFile></MediaFiles></Linear></Creative>'
    "</Creatives></InLine></Ad></VAST>"
)
TITLE = {"title": {"text": "x"}}


@pytest.fixture
def load(tmp_path):
    def loaded(keys="value_cpm = 4.0", **creative):
        lines = [
            f"{key} = {json.dumps(value)}" for key, value in (BANNER | creative).items() if value is not None
        ]
        path = tmp_path / "bidder.toml"
        head = (
            f'[exchanges.demo]\n[[campaigns]]\nid = "shoes"\nbudget = 500\n{keys}\n[[campaigns.creatives]]\n'
        )
        path.write_text(head + "\n".join(lines))
        return load_config(path).campaigns[0]

    return loaded


def test_even_pacing_needs_no_other_key(load):
    assert load('value_cpm = 4\npacing = "even"').pacing == "even"


@pytest.mark.parametrize("goal", ["cpc", "cpa", "cpi"])
def test_a_goal_gives_the_value(load, goal):
    assert load(f'goal = "{goal}"\ngoal_value = 2.5\nexpected_rate = 0.002').value == pytest.approx(5)


def test_what_is_left_out_is_read_from_the_vast(load):
    [video] = load(format="video", markup=VAST, width=None, height=None).creatives
    assert (video.duration, video.protocol, video.mimes, video.secure) == (65, 11, ("video/webm",), False)
    assert load(format="video", markup=VAST, secure=True).creatives[0].secure


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "give value_cpm, or a goal"),
        ('value_cpm = 4\ngoal = "cpc"', "give value_cpm, or a goal"),
        ("value_cpm = nan", "value_cpm"),
        ('goal = "cpc"\ngoal_value = 1\nexpected_rate = 2', "expected_rate"),
        ("value_cpm = 4\ndailybudget = 1", "daily_budget"),
        ("value_cpm = 4\nstart = 2999-02-01\nend = 2999-01-01", "ends before it starts"),
        ('value_cpm = 4\ntargeting.countries = ["America"]', "'America' is no ISO 3166 country code"),
        ('value_cpm = 4\ntargeting.device_types = ["pc"]', "'pc' is no device type.*desktop"),
        ('value_cpm = 4\ntargeting.domains = ["news.example/sport"]', "without a path"),
        ('value_cpm = 4\ntargeting.exchanges = ["dmeo"]', "unknown exchange 'dmeo'"),
        ('value_cpm = 4\ntargeting = {deals = ["d"], inventory = "open"}', "cannot name deals"),
    ],
)
def test_a_faulty_campaign_is_explained(load, keys, message):
    with pytest.raises(InputError, match=message):
        load(keys)


def native(*assets):
    return {
        "format": "native",
        "markup": json.dumps({"link": {"url": "https://a.example"}, "assets": assets}),
    }


@pytest.mark.parametrize(
    ("creative", "message"),
    [
        ({"width": None}, "needs width and height"),
        ({"domains": ["https://shoes.example"]}, "must be bare"),
        ({"domains": []}, "domains"),
        ({"categories": ["shoes"]}, "not like IAB7-39"),
        ({"duration": 15}, "for video and audio"),
        ({"format": "video", "markup": "<VAST"}, "must be VAST XML"),
        ({"format": "video", "markup": "<VAST version='3.0'/>"}, "exactly one <Ad>"),
        ({"format": "video", "markup": VAST, "duration": 15}, "duration is 15, but the VAST says 65"),
        (
            {"format": "video", "markup": "https://a.example", "protocol": 3},
            "protocol is 3, but the VAST says 6",
        ),
        ({"format": "native"}, "native response in JSON"),
        (native(), "native response in JSON"),
        (native({}), "exactly one of title, img and data"),
        (native(TITLE, TITLE), "two assets of one kind"),
    ],
)
def test_a_faulty_creative_is_explained_and_named(load, creative, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(**creative)
    assert "'banner'" in str(refusal.value)


def test_doubtful_creatives_draw_warnings():
    linked = BANNER | {"id": "linked", "markup": "<a href='{click_url}'>x</a>"}
    tag = BANNER | {"id": "tag", "format": "video", "markup": "https://a.example/vast"}
    config = config_of([campaign(creatives=[BANNER, linked, tag])], public_url="http://127.0.0.1")
    insecure, untimed, dead_end = Matcher(config).warnings
    named = [
        {id for id in ("banner", "linked", "tag") if id in text} for text in (insecure, untimed, dead_end)
    ]
    assert named == [{"linked", "tag"}, {"tag"}, {"linked"}]
    assert Matcher(config_of([campaign()])).warnings == []


def test_every_key_is_in_the_manual():
    manual = (ROOT / "docs" / "campaigns.md").read_text()
    keys = [
        field.name for section in (Campaign, Creative, Targeting) for field in msgspec.structs.fields(section)
    ]
    assert [key for key in keys if f"`{key}`" not in manual] == []
