"""Writing a file so that it appears whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_writable(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Refuse a path that exists unasked or has no folder, before any work is done."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder; give the name of a file")
    if not overwrite and os.path.lexists(target):
        raise exists_error(target)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: no folder {target.parent}")
    return target


def exists_error(target: Path) -> FileExistsError:
    return FileExistsError(
        f"{target} exists; pass overwrite=True (--overwrite) to replace it"
    )


def hidden_name(target: Path, state: str) -> Path:
    """A new name beside ``target``. Its ending, which tells the format, is kept."""
    return target.with_name(f".{state}-{secrets.token_hex(4)}-{target.name[-80:]}")


@contextmanager
def atomic_path(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a name to write to, which becomes ``path`` if the block succeeds."""
    target = check_writable(path, overwrite)
    partial = hidden_name(target, "partial")
    try:
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        if overwrite:
            partial.replace(target)
        else:
            _publish_new(partial, target)
    finally:
        partial.unlink(missing_ok=True)


def _publish_new(partial: Path, target: Path) -> None:
    try:
        os.link(partial, target)  # unlike a rename, fails if the name is taken
    except FileExistsError:
        raise exists_error(target) from None
    except OSError:  # a file system without hard links
        check_writable(target, overwrite=False)
        partial.replace(target)
