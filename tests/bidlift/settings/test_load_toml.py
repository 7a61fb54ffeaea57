import os
import random
from datetime import date
from typing import Annotated, Literal

import msgspec
import pytest

from bidlift.errors import InputError
from bidlift.settings import load_toml


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pass


class Exchange(Section):
    token: str = ""

    def __post_init__(self):
        if " " in self.token:
            raise ValueError(f"{self.token!r} has a space")


class Campaign(Section):
    id: str
    budget: Annotated[float, msgspec.Meta(gt=0)]
    pacing: Literal["asap", "even"] = "asap"
    start: date | None = None
    sizes: tuple[int, ...] = ()


class Settings(Section):
    state: str = ""
    live: bool = False
    exchanges: dict[str, Exchange] = msgspec.field(default_factory=dict)
    campaigns: tuple[Campaign, ...] = ()


TEXT = """\
state = "état"  # où
live = true
[exchanges.first]
[exchanges."second one"]
token = "s3cret-word"
[[campaigns]]
id = "shoes"
budget = 500
pacing = "even"
start = 2027-03-01
sizes = [300, 250]
"""
MEANT = Settings(
    "état",
    True,
    {"first": Exchange(), "second one": Exchange("s3cret-word")},
    (Campaign("shoes", 500, "even", date(2027, 3, 1), (300, 250)),),
)


@pytest.fixture
def load(tmp_path):
    def run(content):
        path = tmp_path / "settings.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_toml(path, Settings)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_files_as_editors_save_them(load, encoding, end):
    assert load(TEXT.replace("\n", end).encode(encoding)) == MEANT


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(load):
    assert load(TEXT.replace("état", "state").encode("cp1252")).state == "state"
    with pytest.raises(InputError, match="state is not UTF-8"):
        load(TEXT.encode("cp1252"))
    with pytest.raises(InputError, match="line 1: this is not UTF-8"):
        load('state = "表"'.encode("cp932"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("pacing", "pasing", "unknown key 'pasing' in [[campaigns]] 'shoes'. Did you mean 'pacing'?"),
        ("token", "tokn", "in [exchanges.'second one']. Did you mean 'token'?"),
        ("[[campaigns]]", "[[campaign]]", "Did you mean 'campaigns'?"),
        ("[[campaigns]]", "[campaigns]", "[[like_this]]"),
        ('"even"', '"evne"', "Did you mean 'even'?"),
        ("budget = 500\n", "", "the key 'budget' is missing in [[campaigns]] 'shoes'"),
        ("500", '"500"', "budget in [[campaigns]] 'shoes': expected a number"),
        ("500", "-1", "expected a number > 0"),
        ("500", "nan", "must be a finite number"),
        ("500", "9" * 400, "budget"),
        ("500", "1,500.00", "line 8: write a number with a decimal point"),
        ("250", '"x"', "item 2 in sizes"),
        ("true", "True", "line 2: write true or false"),
        ('"shoes"', "shoes", "line 7: put text in quotation marks"),
        ('"shoes"', "“shoes”", "line 7: curly quotation marks"),
        ("id =", "id\u00a0=", "line 7: it has a no-break"),
        ('"état"', '"C:\\Users\\me"', "line 1: a backslash"),
        ('"état"', '"C:\\new\\table"', "line 1: a backslash"),
        ("live = true", "live = true\nlive = false", "line 3: this key or table is already set"),
        ("2027-03-01", '"03/01/2027"', "like 2027-03-01"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, old, new, message):
    with pytest.raises(InputError) as raised:
        load(TEXT.replace(old, new))
    assert message in str(raised.value)


@pytest.mark.parametrize("token", ['"s3cret word"', "s3cret-word", '"s3cret-word', '["s3cret-word"]'])
def test_no_message_repeats_a_secret(load, token):
    with pytest.raises(InputError) as raised:
        load(TEXT.replace('"s3cret-word"', token))
    assert "s3cret" not in str(raised.value)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        load_toml(tmp_path / "absent.toml", Settings)


def test_damaged_files_load_or_get_one_line(load):
    scraps = [
        *"[]{}=.,\"'\\#\n\r\0 é`",
        "",
        "[[",
        '"""',
        "inf",
        "1e999",
        "25:00:00",
        "\\u0000",
        "\\n",
        " - at `$.x`",
    ]
    values = [
        "1",
        "[]",
        "{}",
        "[[1]]",
        "[{}]",
        "{a.b=1}",
        "true",
        "10:00:00",
        "2027-03-01T10:00:00Z",
        '"a\\nb"',
    ]
    loaded = 0
    for seed in range(600 * int(os.environ.get("BIDLIFT_FUZZ", "1"))):
        rng, lines = random.Random(seed), TEXT.splitlines()
        for _ in range(rng.randint(1, 3)):
            row = rng.randrange(len(lines))
            line, at = lines[row], rng.randrange(len(lines[row]) + 1)
            key, _, value = line.partition("=")
            lines[row] = rng.choice(
                [
                    line[:at] + rng.choice(scraps) + line[at + rng.randint(0, 3) :],
                    f"{key}= {rng.choice(values)}",
                    f'"{rng.choice(scraps)}" = {value or 1}',
                    f'{key}= "{rng.choice(scraps)}"',
                    rng.choice(lines),
                ]
            )
        try:
            loaded += isinstance(load("\n".join(lines)), Settings)
            message = ""
        except InputError as error:
            message = str(error)
        assert "\n" not in message, seed
    assert loaded > 10
