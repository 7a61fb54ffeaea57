"""The limits on the shape of JSON, checked before any parser meets it."""

import numpy as np

from bidder.openrtb.request import MAX_DEPTH, MAX_OBJECTS, MalformedRequest

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


def check_shape(body: bytes) -> None:
    # Most requests have too few brackets to pass either limit. This counts them faster than `count` does.
    if len(body) - len(body.replace(b"{", b"").replace(b"[", b"")) <= MAX_DEPTH:
        return
    structure = body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    brackets = b"".join(structure.replace(b'""', b"").split(b'"')[::2])
    if brackets.count(b"{") > MAX_OBJECTS:
        raise MalformedRequest(f"the request has more than {MAX_OBJECTS:,} objects")
    if np.frombuffer(brackets.translate(_STEPS), np.int8).cumsum().max(initial=0) > MAX_DEPTH:
        raise MalformedRequest(f"the JSON is nested more than {MAX_DEPTH} deep")
