"""Quick checks of the manual. `make examples` runs its examples in full."""

import re
import tomllib

import pytest

from tests.interface.surface import commands
from tests.manual.pages import PAGES, blocks
from tests.support import ROOT

FLAGS = {
    words: {name for one in command.params for name in (*one.opts, *one.secondary_opts)}
    for words, command in commands()
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_examples_name_what_exists(page):
    text = page.read_text()
    for line in "".join(blocks(text, "sh")).replace("\\\n", "").splitlines():
        # Elsewhere in a line, the word names a user, a service or a release.
        if called := re.search(r"(?:^|bin/|-m |exec bidder )bidlift ([a-z].*)", line):
            (known,) = (flags for words, flags in FLAGS.items() if f"{called[1]} ".startswith(f"{words} "))
            assert set(re.findall(r"--[\w-]+", called[1])) <= known, line
    for name in re.findall(r"python -m ([\w.]+)", text):
        assert name in ("venv", "bidlift") or (ROOT / f"{name.replace('.', '/')}.py").exists(), name
    for settings in blocks(text, "toml"):
        assert tomllib.loads(settings)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []
