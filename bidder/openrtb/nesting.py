"""The shape of JSON, measured before any parser meets it."""

from bidder.compiled import compiled

_QUOTE, _BACKSLASH, _OPEN_OBJECT, _CLOSE_OBJECT = b'"\\{}'
# With this bit set, a square bracket is the curly one.
_CURLY = 32


@compiled
def objects_and_depth(body: bytes, few: int) -> tuple[int, int]:
    """Zeros if the body opens only ``few`` brackets. Most do, and counting those is ten times as fast."""
    opened = 0
    for place in range(len(body)):
        opened += body[place] | _CURLY == _OPEN_OBJECT
    if opened <= few:
        return 0, 0
    objects = depth = deepest = place = 0
    in_text = False
    while place < len(body):
        byte = body[place]
        place += 1
        if byte == _QUOTE:
            in_text = not in_text
        elif in_text:
            place += byte == _BACKSLASH
        elif byte | _CURLY == _OPEN_OBJECT:
            objects += byte == _OPEN_OBJECT
            depth += 1
            deepest = max(deepest, depth)
        elif byte | _CURLY == _CLOSE_OBJECT:
            depth -= 1
    return objects, deepest
