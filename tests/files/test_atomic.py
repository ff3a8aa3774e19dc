import os
import signal

import pytest

from vrjax.files.atomic import atomic_write, check_writable


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("earlier")
    return path


def test_replaces_only_at_the_end_and_keeps_links_and_mode(earlier):
    earlier.chmod(0o640)
    link = earlier.with_name("link.txt")
    link.symlink_to(earlier)
    with atomic_write(link) as partial:
        partial.write_text("later")
        assert earlier.read_text() == "earlier"
    assert earlier.read_text() == "later"
    assert earlier.stat().st_mode & 0o777 == 0o640
    assert link.is_symlink()
    assert set(earlier.parent.iterdir()) == {earlier, link}


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_leaves_the_earlier_file_alone(earlier, number, raised):
    def write():
        with atomic_write(earlier) as partial:
            partial.write_text("half")
            signal.raise_signal(number)

    # A shell starts background jobs with SIGINT ignored.
    usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
    inherited = signal.signal(number, usual)
    try:
        with pytest.raises(raised):
            write()
        assert signal.getsignal(number) == usual
    finally:
        signal.signal(number, inherited)
    assert earlier.read_text() == "earlier"
    assert list(earlier.parent.iterdir()) == [earlier]


def test_checks_before_anything_is_computed(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, size, message in [
        (tmp_path, 0, "is a folder"),
        (tmp_path / "missing" / "a.nc", 0, "no folder"),
        (tmp_path / "pipe", 0, "not a regular file"),
        (tmp_path / "a.nc", 10**18, "GB free"),
    ]:
        with pytest.raises(ValueError, match=message):
            check_writable(path, size)
    assert [path.name for path in tmp_path.iterdir()] == ["pipe"]
