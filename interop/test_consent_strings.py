"""The readers against the IAB Tech Lab's encoders: @iabtechlabtcf/core and @iabgpp/cmpapi."""

import pytest

from bidder.matching.masks import members
from bidder.privacy.gpp import TCF_EU, opted_out, read_sections
from bidder.privacy.tcf import read_tc_string
from interop.node import node

COUNT, SEED = 1000, 20261
SETS = ("purpose_consents", "purpose_interests", "vendor_consents", "vendor_interests", "disclosed")


@pytest.fixture(scope="module")
def strings():
    return node("strings.js", COUNT, SEED)


def test_tc_strings_mean_what_they_do_to_the_iab(strings):
    assert len({case["text"] for case in strings["tcf"]}) == COUNT
    kinds = set()
    for case in strings["tcf"]:
        read = read_tc_string(case["text"])
        assert [members(getattr(read, name)) for name in SETS] == [case[name] for name in SETS], case["text"]
        restrictions = {(purpose, kind): sorted(vendors) for purpose, kind, vendors in case["restrictions"]}
        assert {key: members(vendors) for key, vendors in read.restrictions.items()} == restrictions, case[
            "text"
        ]
        kinds.update(kind for _, kind in restrictions)
    assert kinds == {0, 1, 2}


def test_gpp_strings_mean_what_was_put_into_them(strings):
    assert len(strings["gpp"]) == COUNT
    seen = set()
    for case in strings["gpp"]:
        sections = read_sections(case["text"])
        assert list(sections) == sorted(map(int, case["sections"])), case["text"]
        for section, text in sections.items():
            expected = case["sections"][str(section)]
            if section == TCF_EU:
                read = read_tc_string(text)
                assert {name: members(getattr(read, name)) for name in expected} == expected, text
            else:
                assert opted_out(section, text) == expected["opted_out"], (section, text)
            seen.add((section, expected.get("opted_out")))
    assert seen == {
        (TCF_EU, None),
        *((section, choice) for section in range(6, 28) for choice in (False, True)),
    }
