"""The compiled measure of JSON's shape, held to the standard library's parser."""

import json
import random

from bidder.openrtb.nesting import objects_and_depth

TEXTS = ["", "a", "{", "[[", "]}", '"', "\\", '\\"{', "é[", ";=[]"]


def random_value(rng, room):
    kind = rng.randrange(4) if room else 0
    if kind < 2:
        return rng.choice([*TEXTS, 1, None])
    inner = [random_value(rng, room - 1) for _ in range(rng.randrange(4))]
    return inner if kind == 2 else {rng.choice(TEXTS): one for one in inner}


def shape_of(value):
    if not isinstance(value, list | dict):
        return 0, 0
    inner = [shape_of(one) for one in (value.values() if isinstance(value, dict) else value)]
    return isinstance(value, dict) + sum(one[0] for one in inner), 1 + max([0, *(one[1] for one in inner)])


def test_objects_and_depth_are_those_of_the_parsed_value():
    rng = random.Random(0)
    for _ in range(2000):
        value = [random_value(rng, 8)]
        body = json.dumps(value, ensure_ascii=rng.random() < 0.5).encode()
        opened = body.count(b"{") + body.count(b"[")
        assert objects_and_depth(body, opened - 1) == shape_of(value)
        assert objects_and_depth(body, opened) == (0, 0)


def test_a_body_that_ends_in_an_escape_is_not_read_past_its_end():
    assert objects_and_depth(b'[{"\\', 0) == (1, 2)
