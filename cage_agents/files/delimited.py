"""CSV, with any of the usual delimiters."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import IO

from cage_agents.errors import CageError, quote
from cage_agents.files.columns import Column
from cage_agents.files.encoding import Encoding, lines_of
from cage_agents.files.header import ROWS_SEARCHED, Header
from cage_agents.files.options import ReadOptions
from cage_agents.files.source import RawRow
from cage_agents.files.spelling import is_blank, trim
from cage_agents.limits import MAX_RESULT_CHARACTERS

_DELIMITERS = ",;\t|"
_SPLIT_NUMBER = re.compile(r"(?:^|,)[^,0-9]{0,2}[0-9]+,[0-9]")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


class Delimited:
    is_json = False

    def __init__(
        self, file: IO[bytes], encoding: Encoding, columns: Sequence[Column], options: ReadOptions
    ) -> None:
        self._file, self._encoding = file, encoding
        csv.field_size_limit(max(csv.field_size_limit(), MAX_RESULT_CHARACTERS))
        with encoding.open(file) as text:
            head = list(islice(lines_of(text), ROWS_SEARCHED))
        hint = _EXCEL_HINT.fullmatch(head[0]) if head else None
        given = _delimiter(options.delimiter) or (hint[1] if hint else None)
        candidates = _candidates(head, given or _DELIMITERS, columns, options)
        if (best := max(candidates, key=lambda candidate: candidate[0].rank, default=None)) is None:
            raise CageError("It is empty. It needs a header that names its columns.")
        self._header, self._delimiter, self._lines_before_data = best
        self._header.check()
        above = head[bool(hint) : self._header.line - 1]
        self.notes = self._header.notes(sum(bool(trim(line).strip(_DELIMITERS + '"')) for line in above))
        self.usual_decimal = "point" if self._delimiter == "," else None
        if len(self._header.names) == 1 and not given:
            # With one column, a spreadsheet that writes decimal commas has no cause to quote them.
            self._delimiter = ";"
        self._width = self._find_width()

    def rows(self) -> Iterator[RawRow]:
        header = self._header
        for line, cells in self._records():
            if cells is None:
                yield line, "the row has a quote that is out of place or never closed"
            elif len(cells) == self._width and not trim("".join(cells[len(header.names) :])):
                yield line, header.pick(cells)
            else:
                # A delimiter too many or too few moves every cell after it, so none can be trusted.
                lost = "".join(f", so {name} is missing" for name in header.cut_off(len(cells))[:1])
                count = f"{len(cells)} cell{'s' * (len(cells) > 1)}"
                usual = "the header has" if self._width == len(header.names) else "most rows have"
                problem = f"the row has {count} where {usual} {self._width}{lost}"
                yield line, "the row has a cell past the header" if len(cells) == self._width else problem

    def _records(self) -> Iterator[tuple[int, list[str] | None]]:
        with self._encoding.open(self._file) as text:
            lines = islice(lines_of(text), self._lines_before_data, None)
            for line, _, cells in _parse(lines, self._delimiter):
                if cells is None or not is_blank("".join(cells)):
                    yield line + self._lines_before_data, cells

    def _find_width(self) -> int:
        """How many cells a good row has. A spare delimiter may end the header, the other rows, or both."""
        names = self._header.names
        named = max(place for place, name in enumerate(names, 1) if name)
        widths: Counter[int] = Counter()
        # Under `x,note`, the row `0,46,` may as well be 0,46 with no note as 0 with a spare comma.
        may_be_split = self._delimiter == "," and not self._header.cut_off(named - 1)
        for _, cells in self._records():
            if cells and len(cells) == named == len(names):
                return named
            if cells and len(cells) >= named:
                widths[len(cells)] += 1
                may_be_split = may_be_split and bool(_SPLIT_NUMBER.search(",".join(cells)))
        usual = max(widths, key=lambda width: (widths[width], -width), default=len(names))
        return min(usual, len(names)) if may_be_split else usual


def _delimiter(given: str | None) -> str | None:
    delimiter = "\t" if given in ("tab", "\\t") else given
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise CageError(f"--delimiter is {quote(given)}. Give one character, or the word tab.")
    return delimiter


def _candidates(
    head: list[str], delimiters: str, columns: Sequence[Column], options: ReadOptions
) -> Iterator[tuple[Header, str, int]]:
    """Each early row as the header, with its delimiter and its last line."""
    for delimiter in delimiters:
        for line, last_line, cells in _parse(head, delimiter):
            if cells and not is_blank("".join(cells)):
                yield Header(line, cells, columns, options), delimiter, last_line


def _parse(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, int, list[str] | None]]:
    """Each record with its first and last line. A stray quote costs its own line, not those it swallowed."""
    fresh, again = iter(lines), deque[str]()
    taken: list[str] = []

    def feed() -> Iterator[str]:
        while line := again.popleft() if again else next(fresh, ""):
            taken.append(line)
            yield line

    def reader(source: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)

    padding = re.compile(rf'" +(?={re.escape(delimiter)}|\r?$)')
    done = 0
    while True:
        try:
            for cells in reader(feed()):
                yield done + 1, done + len(taken), cells
                done += len(taken)
                taken.clear()
            return
        except csv.Error:
            mended = None
            with suppress(csv.Error):
                mended = next(reader([padding.sub('"', taken[0])]))
            done += 1
            yield done, done, mended
            again.extendleft(reversed(taken[1:]))
            taken.clear()
