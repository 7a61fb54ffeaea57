"""Consent strings whose meaning the IAB's own decoders confirm, and a writer of others."""

from datetime import UTC, datetime

# Consent to purposes 1-4 and 7 for vendors 2 and 9; legitimate interest in purposes 2 and 7 for vendor 9.
BIT_FIELDS = "CQujIwAQujIwAAHABBENBkFgAPIAAEIAAAYgAEkCABIAgAAA.IAEkCAAA"
ALL_REFUSED = "CQujIwAQujIwAAHABBENBkFgAAAAAAAAAAYgAAAAAAAA.IAEkCAAA"
# Consent to purposes 1, 2 and 7 for vendors 9 and 750-755; the publisher forbids purpose 2 to vendor 9.
RANGES = "CQujIwAQujIwAAHABBENBkFgAMIAAAAAAAYgF5wAgAEwLuAvMAAAAIQACAAk.IF5wAgAEwLuAvMAA"
# Made in 2026 under policy version 2.
OLD_POLICY = "CQujIwAQujIwAAHABBENBkCgAMAAAAAAAAYgAEgCAAAAAAAA.IAEgCAAA"
# The GPP specification's example, of 2022, which allows nothing.
OF_2022 = "CPXxRfAPXxRfAAfKABENB-CgAAAAAAAAAAYgAAAAAAAA"

NO_OPT_OUT = "DBABLA~CVQqAAAAAACA.QA"
OPTED_OUT = "DBABLA~CVQVAAAAAACA.YA"

ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"


def encoded(bits):
    bits += "0" * (-len(bits) % 6)
    return "".join(ALPHABET[int(bits[start : start + 6], 2)] for start in range(0, len(bits), 6))


def field(ids, width):
    return "".join("1" if one in ids else "0" for one in range(1, width + 1))


def range_list(ids):
    """Neighbours are joined into ranges."""
    firsts = sorted(one for one in ids if one - 1 not in ids)
    lasts = sorted(one for one in ids if one + 1 not in ids)
    entries = [f"0{a:016b}" if a == b else f"1{a:016b}{b:016b}" for a, b in zip(firsts, lasts, strict=True)]
    return f"{len(entries):012b}" + "".join(entries)


def vendor_set(ids, as_ranges):
    highest = max(ids, default=0)
    return f"{highest:016b}" + ("1" + range_list(ids) if as_ranges else "0" + field(ids, highest))


def tc_string(
    purposes=(1, 2),
    vendors=(9,),
    *,
    interest_purposes=(),
    interest_vendors=(),
    restrictions=(),
    disclosed=(),
    created="2026-06-01",
    policy=5,
    service_specific=True,
    as_ranges=False,
):
    """Restrictions are (purpose, kind, vendors). A `disclosed` of None leaves its segment out."""
    tenths = int(datetime.fromisoformat(created).replace(tzinfo=UTC).timestamp()) * 10
    core = f"{2:06b}{tenths:036b}{tenths:036b}{'0' * 54}{policy:06b}{service_specific:b}{'0' * 13}"
    core += field(purposes, 24) + field(interest_purposes, 24) + "0" * 13
    core += vendor_set(vendors, as_ranges) + vendor_set(interest_vendors, as_ranges)
    core += f"{len(restrictions):012b}"
    core += "".join(f"{purpose:06b}{kind:02b}{range_list(ids)}" for purpose, kind, ids in restrictions)
    return encoded(core) + (
        "" if disclosed is None else "." + encoded("001" + vendor_set(disclosed, as_ranges))
    )
