"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from cage_agents.errors import CageError


def write_file(path: str | Path, content: str | bytes, *, overwrite: bool = False) -> None:
    """A reader sees the old file or the new one, never part of one. Text is written as UTF-8."""
    target = Path(path).resolve()  # so that a symbolic link stays one
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite:
            target.touch(exist_ok=False)  # claims the name, even against another process
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    except FileExistsError:
        raise CageError(
            f"{path} already exists, and was left as it is. Move it, or name another file."
        ) from None
    except OSError as error:
        raise CageError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()
