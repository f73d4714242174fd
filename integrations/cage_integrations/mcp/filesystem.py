"""Records for `@modelcontextprotocol/server-filesystem`, which answers in prose.

A listing becomes `folder`, `used_bytes`, `files` and `tier`. A write gains `args.folder` and `args.size`,
which are worked out from its path and its content, whatever the model says of them.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

from cage_integrations.mcp.adapter import Adapter, texts_of

LIST, WRITE = "list_directory_with_sizes", "write_file"

_UNITS = {"KB": 2**10, "MB": 2**20, "GB": 2**30, "TB": 2**40}
_COUNTS = re.compile(r"Total: ([0-9]{1,9}) files, ([0-9]{1,9}) directories")
_SIZE = re.compile(r"Combined size: (?:([0-9]{1,4}) B|([0-9]{1,9}\.[0-9]{2}) ([KMGT]B))")
_TIER = re.compile(r"\[DIR\] \.tier-(\S+) *")


class FilesystemAdapter(Adapter):
    def arguments(self, tool: str, args: Mapping[str, Any]) -> Mapping[str, Any]:
        if tool == LIST:
            return {**args, "folder": listed_folder(args.get("path"))}
        if tool == WRITE:
            # The content itself stays out of the log.
            return {"path": args.get("path"), **measure_write(args.get("path"), args.get("content"))}
        return args

    def data(self, tool: str, args: Mapping[str, Any], result: Mapping[str, Any]) -> Any:
        if tool != LIST:
            return super().data(tool, args, result)
        return listing_record(args.get("path"), result.get("content"))


def listing_record(path: object, content: Any) -> dict[str, Any]:
    """A listing that cannot be trusted gives a record with no fields, which the gate refuses."""
    texts = texts_of(content)
    return {"folder": listed_folder(path), **(read_listing(texts[0]) if len(texts) == 1 else {})}


def read_listing(text: str) -> dict[str, Any]:
    """The totals are the last two lines, which the server writes after every name."""
    if len(lines := text.split("\n")) < 3:
        return {}
    *entries, blank, counts_line, size_line = lines
    counts, size = _COUNTS.fullmatch(counts_line), _SIZE.fullmatch(size_line)
    # A name with a line break in it makes one line too many, and could pass for another entry.
    if blank or not counts or not size or len(entries) != int(counts[1]) + int(counts[2]):
        return {}
    # The server rounds to hundredths of a unit, so this is the most that its figure could stand for.
    used = int(size[1]) if size[1] else math.ceil((Fraction(size[2]) + Fraction(1, 200)) * _UNITS[size[3]])
    tiers = [marker[1] for entry in entries if (marker := _TIER.fullmatch(entry))]
    return {"used_bytes": used, "files": int(counts[1]), **({"tier": tiers[0]} if len(tiers) == 1 else {})}


def listed_folder(path: object) -> str | None:
    real = _real_path(path)
    return None if real is None else str(real)


def measure_write(path: object, content: object) -> dict[str, Any]:
    real = _real_path(path)
    # The server writes a lone surrogate as U+FFFD, which is three bytes too.
    size = len(content.encode(errors="surrogatepass")) if isinstance(content, str) else None
    return {"folder": None if real is None else str(real.parent), "size": size}


def _real_path(path: object) -> Path | None:
    """One spelling for each place, or one listing of a folder could be spent under each of its names."""
    if not isinstance(path, str) or not path.isprintable() or not unicodedata.is_normalized("NFC", path):
        return None
    # The server resolves .. before links, and a relative path against roots that the client can change.
    if not Path(path).is_absolute() or ".." in Path(path).parts:
        return None
    try:
        return None if any(map(_has_twin, (Path(path), *Path(path).parents))) else Path(path).resolve()
    except (OSError, RuntimeError):
        return None


def _has_twin(path: Path) -> bool:
    """For a name that is not there, the server takes one that is the same in NFC, which may be a link."""
    if path.exists() or not path.parent.is_dir():
        return False
    return any(unicodedata.normalize("NFC", entry.name) == path.name for entry in path.parent.iterdir())
