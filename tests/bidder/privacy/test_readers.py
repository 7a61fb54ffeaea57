"""The TC and GPP readers on known strings, on strings written here, and on damaged ones."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bidder.matching.masks import members
from bidder.privacy.bits import MAX_LENGTH, BitReader, UnreadableStringError
from bidder.privacy.gpp import opted_out, read_sections
from bidder.privacy.tcf import FORBIDDEN, NEEDS_CONSENT, NEEDS_INTEREST, Purpose, read_tc_string
from tests.bidder.privacy import strings
from tests.bidder.privacy.strings import ALPHABET, encoded, tc_string

SPECIFICATION = "CQSbk4AQSbk4ANwAAAENAwCgAAAAAAAAAAYgACPAAAAA.IDKQA4AAgAKAGQAygAAA.YAAAAAAAAAAA"
SAMPLES = [strings.BIT_FIELDS, strings.RANGES, strings.OPTED_OUT, f"DBACNYA~{strings.RANGES}~1YNN"]
purposes = st.frozensets(st.integers(1, 24))
vendors = st.frozensets(st.integers(1, 30) | st.integers(1, 1500), max_size=25)


def sets_of(text):
    read = read_tc_string(text)
    masks = (read.purpose_consents, read.purpose_interests, read.vendor_consents, read.vendor_interests)
    return [members(mask) for mask in (*masks, read.disclosed)]


@pytest.mark.parametrize(
    ("text", "sets"),
    [
        (strings.BIT_FIELDS, [[1, 2, 3, 4, 7], [2, 7], [2, 9], [9], [2, 9]]),
        (strings.ALL_REFUSED, [[], [], [], [], [2, 9]]),
        (strings.RANGES, [[1, 2, 7], [], [9, *range(750, 756)], [], [9, *range(750, 756)]]),
        (strings.OF_2022, [[], [], [], [], []]),
        # The TCF's own example, with the policy version that its date calls for.
        (SPECIFICATION.replace("AwCg", "AwFg"), [[], [], [1, 2, 3, 4], [], [1, 2, 3, 4, 5, 100, 404]]),
    ],
)
def test_known_tc_strings(text, sets):
    assert sets_of(text) == sets


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (strings.OLD_POLICY, "policy version"),
        (tc_string(policy=3, created="2023-10-01"), "policy version"),
        (tc_string(service_specific=False), "specific"),
        (tc_string(disclosed=None, created="2026-03-01"), "disclosed vendors"),
        ("B" + strings.BIT_FIELDS[1:], "not version 2"),
        (strings.BIT_FIELDS + ".", "empty"),
        (strings.BIT_FIELDS + "=", "base64"),
        (strings.BIT_FIELDS + "\n", "base64"),
        (strings.BIT_FIELDS + "A" * MAX_LENGTH, "longer"),
        (strings.RANGES.replace("LuAvM", "LuALM"), "backwards"),
    ],
    ids=lambda value: value[:20],
)
def test_invalid_tc_strings(text, cause):
    with pytest.raises(UnreadableStringError, match=cause):
        read_tc_string(text)


def test_a_string_is_judged_by_the_rules_of_its_day():
    assert sets_of(tc_string(policy=3, created="2023-09-30", disclosed=None))[0] == [1, 2]
    assert sets_of(tc_string(disclosed=None, created="2026-02-28"))[0] == [1, 2]


@settings(max_examples=60)
@given(purposes, purposes, vendors, vendors, vendors, vendors, st.booleans())
def test_what_is_written_is_read(consents, interests, consenting, interested, disclosed, barred, as_ranges):
    text = tc_string(
        consents,
        consenting,
        interest_purposes=interests,
        interest_vendors=interested,
        disclosed=disclosed,
        restrictions=[(7, NEEDS_CONSENT, barred)],
        as_ranges=as_ranges,
    )
    assert sets_of(text) == [sorted(one) for one in (consents, interests, consenting, interested, disclosed)]
    assert members(read_tc_string(text).restrictions[7, NEEDS_CONSENT]) == sorted(barred)


def test_no_cut_hides_a_restriction():
    whole = tc_string(restrictions=[(2, FORBIDDEN, {9})], created="2025-01-01", disclosed=None)
    for length in range(len(whole)):
        with pytest.raises(UnreadableStringError):
            read_tc_string(whole[:length])


# For a declared basis and a restriction: the bases that let the vendor go ahead, if fixed and if flexible.
@pytest.mark.parametrize(
    ("by_consent", "kinds", "fixed", "flexible"),
    [
        (True, [], ["consent"], ["consent"]),
        (True, [NEEDS_CONSENT], ["consent"], ["consent"]),
        (True, [NEEDS_INTEREST], [], ["interest"]),
        (False, [], ["interest"], ["interest"]),
        (False, [NEEDS_CONSENT], [], ["consent"]),
        (False, [NEEDS_INTEREST], ["interest"], ["interest"]),
        (True, [FORBIDDEN], [], []),
        (False, [3], [], []),
        (True, [NEEDS_CONSENT, NEEDS_INTEREST], [], []),
    ],
)
def test_a_legal_basis(by_consent, kinds, fixed, flexible):
    limits = [(2, kind, {9}) for kind in kinds] + [(2, FORBIDDEN, {8, 10}), (7, FORBIDDEN, {9})]
    given = {
        "consent": tc_string([2], [9], restrictions=limits),
        "interest": tc_string([], [], interest_purposes=[2], interest_vendors=[9], restrictions=limits),
        "half of each": tc_string([2], [], interest_vendors=[9], restrictions=limits),
        "the other halves": tc_string([], [9], interest_purposes=[2], restrictions=limits),
    }
    for is_flexible, expected in ((False, fixed), (True, flexible)):
        needs = [Purpose(2, by_consent, is_flexible)]
        assert [name for name, text in given.items() if read_tc_string(text).allows(9, needs)] == expected


def test_legitimate_interest_never_covers_profiling():
    text = tc_string(
        [4], interest_purposes=[4], interest_vendors=[9], restrictions=[(4, NEEDS_INTEREST, {9})]
    )
    assert not read_tc_string(text).allows(9, [Purpose(4, by_consent=True, flexible=True)])


def test_a_vendor_that_was_not_disclosed_has_no_basis():
    read = read_tc_string(tc_string(vendors=[9, 10], disclosed=[9]))
    assert [read.allows(vendor, [Purpose(1, by_consent=True)]) for vendor in (9, 10)] == [True, False]


@pytest.mark.parametrize(
    ("text", "sections"),
    [
        ("DBABM~a", {2: "a"}),
        ("DBACNYA~a~b", {2: "a", 6: "b"}),
        ("DBABjw~a~b", {5: "a", 6: "b"}),
        ("DBAA", {}),
    ],
)
def test_gpp_headers(text, sections):
    assert read_sections(text) == sections


@pytest.mark.parametrize("text", ["DBABM", "DBABM~a~b", "DBABjw~a", "DBABAAAAAAAA~a", "DCABM~a", "1YNN", ""])
def test_invalid_gpp_strings(text):
    with pytest.raises(UnreadableStringError):
        read_sections(text)


MARYLAND = {out: encoded(f"{0:06b}1000010101{'01' if out else '10'}1000") for out in (False, True)}
MARYLAND_HEADER = encoded(f"{24:06b}{1:06b}{1:012b}011")


@pytest.mark.parametrize(
    ("section", "text", "expected"),
    [
        (6, "1YYN", True),
        (6, "1yyn", True),
        (6, "1YNN", False),
        (6, "1---", False),
        (7, "CVQqAAAAAACA.QA", False),
        (7, "CVQqAAAAAACA", False),
        (7, "CVQqAAAAAACA.YA", True),
        (7, "CVQVAAAAAACA.QA", True),
        (8, "BUYAAACA.QA", True),
        (9, "BVkAACA", True),
        (24, f"{MARYLAND[False]}.QA", False),
        (24, f"{MARYLAND_HEADER}.{MARYLAND[False]}.QA", False),
        (24, f"{MARYLAND_HEADER}.{MARYLAND[False]}.YA", True),
        (24, f"{MARYLAND_HEADER}.{MARYLAND[True]}", True),
        # Indiana's second segment is about sensitive data, though it may look like Global Privacy Control.
        (25, f"{MARYLAND[False]}.YAA", False),
    ],
)
def test_opt_outs(section, text, expected):
    assert opted_out(section, text) == expected


@pytest.mark.parametrize(
    ("section", "text"),
    [
        (6, "2YNN"),
        (6, "1YN"),
        (7, "CVQ"),
        (7, "DVQqAAAAAACA"),
        (7, "CVQ_AAAAAACA"),
        (5, "BVkAACA"),
        (28, "BVoAACA"),
    ],
)
def test_sections_that_cannot_be_read(section, text):
    with pytest.raises(UnreadableStringError):
        opted_out(section, text)


@settings(max_examples=60)
@given(
    st.lists(
        st.integers(1, 40).flatmap(lambda width: st.text("01", min_size=width, max_size=width)), min_size=1
    )
)
def test_fields_of_any_width_come_back(fields):
    reader = BitReader(encoded("".join(fields)))
    assert [reader.number(len(bits)) for bits in fields] == [int(bits, 2) for bits in fields]
    with pytest.raises(UnreadableStringError):
        reader.take(6)


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        new = draw(st.text(f"{ALPHABET}.~", max_size=3) | st.text(max_size=2) | st.just("_" * 300))
        text = text[:start] + new + text[start + draw(st.integers(0, 3)) :]
    return text


@settings(max_examples=400)
@given(damaged(), st.integers(0, 30))
def test_a_damaged_string_is_read_or_refused(text, section):
    with suppress(UnreadableStringError):
        assert read_tc_string(text).vendor_consents.bit_length() <= 2**16
        assert set(text) <= set(f"{ALPHABET}.")
    with suppress(UnreadableStringError):
        assert "~".join(read_sections(text).values()) == text.partition("~")[2]
    with suppress(UnreadableStringError):
        assert opted_out(section, text.partition("~")[2]) in (True, False)
