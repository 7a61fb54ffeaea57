import pytest

from tests.bidder.openrtb.bidding import Bidder, campaign, config_of

# From the most valuable down. Each after the first has one thing in common with it.
SPOTS = {
    "first": ("a.example", "IAB8-5", "one"),
    "same-domain": ("www.a.example", "IAB1", "two"),
    "same-category": ("b.example", "IAB8-18", "three"),
    "same-file": ("c.example", "IAB2", "one"),
}


def bidder(spots=SPOTS, media="video"):
    campaigns = [
        campaign(
            {"id": id, "format": media, "domains": [domain], "categories": [category], "duration": 15}
            | {"markup": f"https://ads.example/{file}"},
            id=id,
            value_cpm=99 - rank,
        )
        for rank, (id, (domain, category, file)) in enumerate(spots.items())
    ]
    return Bidder(config_of(campaigns))


def ads(bidder, *players, media="video"):
    request = {"id": "r", "imp": [{"id": str(n), media: player} for n, player in enumerate(players)]}
    return [bid["crid"] for bid in bidder.json(request)["seatbid"][0]["bid"]]


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ([], ["first"] * 4),
        ([5], ["first"] * 4),
        ([3], list(SPOTS)),
        ([1], ["first", "same-category", "same-file"]),
        ([2], ["first", "same-domain", "same-file"]),
        ([4], ["first", "same-domain", "same-category"]),
        ([1, 2, 4], ["first"]),
    ],
)
def test_slots_differ_in_what_poddedupe_names(rules, expected):
    assert ads(bidder(), *[{"podid": "p", "poddedupe": rules}] * 4) == expected


def test_one_slots_rule_holds_for_its_pod_and_for_no_other():
    slots = [{"podid": 7, "poddedupe": [3]}, {"podid": "other"}, {"podid": "7"}, {}]
    assert ads(bidder(), *slots) == ["first", "first", "same-domain", "first"]


@pytest.mark.parametrize("media", ["video", "audio"])
@pytest.mark.parametrize(
    ("pod", "bids"),
    [
        ({"poddur": 90, "maxseq": 3}, 3),
        ({"poddur": 44}, 2),
        ({"maxseq": 2}, 2),
        ({"maxseq": 1}, 1),
        ({"poddur": 900}, 10),
    ],
)
def test_a_dynamic_pod_gets_the_best_ads_that_fill_it(media, pod, bids):
    spots = {f"spot-{n}": ("a.example", "IAB1", n) for n in range(12)}
    assert ads(bidder(spots, media), pod, media=media) == list(spots)[:bids]


def test_a_dynamic_part_and_a_fixed_slot_share_their_pod():
    pod = {"podid": "p", "poddedupe": [1]}
    assert ads(bidder(), pod, pod | {"poddur": 60}) == ["first", "same-category", "same-file"]
