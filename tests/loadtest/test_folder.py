"""Running the demo again, or into a folder that holds other things, loses nothing."""

import pytest

from bidlift.errors import InputError
from loadtest.demo.folder import workspace


def leave(out, text, fail=False):
    with workspace(out, ["bidder.toml", "state"]) as folder:
        (folder / "bidder.toml").write_text(text)
        (folder / "state").mkdir()
        (folder / "state" / text).write_text(text)
        if fail:
            raise KeyboardInterrupt


def contents(out):
    files = (path for path in out.rglob("[!.]*") if path.is_file())
    return {path.relative_to(out).as_posix(): path.read_text() for path in files}


def test_a_second_run_replaces_only_the_first(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    leave(tmp_path, "one")
    leave(tmp_path, "two")
    assert contents(tmp_path) == {"notes.txt": "mine", "bidder.toml": "two", "state/two": "two"}


def test_what_the_user_changed_is_moved_aside(tmp_path, capsys):
    leave(tmp_path, "one")
    (tmp_path / "state" / "more").write_text("mine")
    leave(tmp_path, "two")

    assert contents(tmp_path) == {
        **{"bidder.toml": "two", "state/two": "two"},
        **{"earlier-1/state/one": "one", "earlier-1/state/more": "mine"},
    }
    assert "earlier-1" in capsys.readouterr().err


def test_a_real_bidders_folder_is_refused(tmp_path):
    (tmp_path / "bidder.toml").write_text("mine")
    with pytest.raises(InputError, match="which the demo did not write"):
        leave(tmp_path, "one")
    assert contents(tmp_path) == {"bidder.toml": "mine"}


def test_a_run_that_fails_leaves_the_last_one_whole(tmp_path):
    leave(tmp_path, "one")
    with pytest.raises(KeyboardInterrupt):
        leave(tmp_path, "two", fail=True)
    assert contents(tmp_path) == {"bidder.toml": "one", "state/one": "one"}


def test_a_file_in_the_folders_place_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="Cannot write"):
        leave(tmp_path / "out", "one")
