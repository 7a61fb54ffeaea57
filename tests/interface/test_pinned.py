from tests.interface.surface import pinned, surface


def lacking(first, second):
    return {place: extra for place, names in first.items() if (extra := names - second.get(place, set()))}


def test_no_released_name_is_lost_and_none_is_added_unseen():
    released, today = pinned(), surface()
    assert lacking(released, today) == {}, "Users' programs rely on these."
    assert lacking(today, released) == {}, "If they are meant, pin them: python -m tests.interface.surface"
