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
        raise _exists(target)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {target}: no folder {target.parent}")
    return target


def _exists(target: Path) -> FileExistsError:
    return FileExistsError(
        f"{target} exists; pass overwrite=True (--overwrite) to replace it"
    )


@contextmanager
def atomic_path(path: str | os.PathLike[str], overwrite: bool) -> Iterator[Path]:
    """Yield a name to write to, which becomes ``path`` if the block succeeds."""
    target = check_writable(path, overwrite)
    # The ending is kept, because writers choose their format by it.
    partial = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name[-80:]}")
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
        raise _exists(target) from None
    except OSError:  # a file system without hard links
        check_writable(target, overwrite=False)
        partial.replace(target)
