import os

import pytest

from cluttercast import InputError, RunError
from cluttercast.recording import check_output, write_output
from cluttercast.recording.whole_files import replacing


def test_an_existing_file_is_replaced_only_when_forced(tmp_path):
    path = tmp_path / "sea.toml"
    write_output(path, "α = 1")
    path.chmod(0o640)
    with pytest.raises(InputError, match="--force"):
        write_output(path, "other")
    assert path.read_bytes() == "α = 1".encode()
    write_output(path, b"other", force=True)
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("other", 0o640)
    assert os.listdir(tmp_path) == ["sea.toml"]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    path = tmp_path / "a"
    with pytest.raises(InputError, match="exists"), replacing(path, force=False):
        path.write_text("theirs")
    assert (path.read_text(), os.listdir(tmp_path)) == ("theirs", ["a"])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_output(path, "new", force=True)
    assert (path.read_text(), os.listdir(tmp_path)) == ("old", ["a"])


def test_links_and_pipes_are_written_through(tmp_path):
    (tmp_path / "link").symlink_to("real")
    write_output(tmp_path / "link", "one")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "one"
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_output(tmp_path / "pipe", "two")
    assert os.read(reader, 9) == b"two"
    os.close(reader)


@pytest.mark.parametrize(("name", "cause"), [(".", "folder"), ("no/a", "no folder"), ("a" * 300, "too long")])
def test_what_cannot_be_written_is_refused_up_front(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_output(tmp_path / name, force=True)
