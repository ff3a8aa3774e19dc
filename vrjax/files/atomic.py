"""Writing a file whole or not at all."""

import contextlib
import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from types import FrameType

StrPath = str | os.PathLike[str]

_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_writable(path: StrPath, size_bytes: int = 0) -> None:
    """Raise ValueError unless `size_bytes` could be written to `path`. Call before computing."""
    target = _target(path)
    if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise ValueError(f"Cannot write {path}: it is a folder. Give a file name.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is not a regular file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"Cannot write {path}: the file is read-only.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}.")
    try:
        _create_beside(target).unlink()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from error
    free = shutil.disk_usage(target.parent).free
    if size_bytes > free:
        raise ValueError(
            f"Cannot write {path}: it needs about {size_bytes / 1e9:,.3g} GB, and its disk has "
            f"{free / 1e9:,.3g} GB free."
        )


@contextlib.contextmanager
def atomic_write(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block ends normally.

    After an exception, Ctrl-C, SIGTERM or SIGHUP, any earlier file is untouched and the temporary
    one is gone. SIGKILL or a power cut can leave a hidden `.NAME.*.partial`, never a broken `path`.
    """
    check_writable(path)
    target = _target(path)
    with _exit_on_signal():
        partial = _create_beside(target)
        try:
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, partial)
            partial.replace(target)
        except OSError as error:
            if error.errno and error.filename in (None, str(partial)):
                error.filename = os.fspath(path)
            raise
        finally:
            partial.unlink(missing_ok=True)


def _target(path: StrPath) -> Path:
    """The file that `path` names, so that a symbolic link is written through and stays a link."""
    return Path(os.path.realpath(Path(path).expanduser()))


def _create_beside(target: Path) -> Path:
    # Not `tempfile`, whose files are private to the user whatever the umask.
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    partial.touch(exist_ok=False)
    return partial


@contextlib.contextmanager
def _exit_on_signal() -> Iterator[None]:
    """Turn signals that would end the process at once into SystemExit, so that cleanup runs."""

    def stop(number: int, _: FrameType | None) -> None:
        raise SystemExit(128 + number)

    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [s for s in _STOP_SIGNALS if in_main_thread and signal.getsignal(s) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
