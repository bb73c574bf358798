"""The one reader of users' tables: CSV as boards, loggers and spreadsheets write it.

What a file shows about itself is followed. What it leaves open is an error that names the line, never a guess.
"""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from symflight.files import read_text
from symflight.models import units
from symflight.models.errors import InputError, suggestion

MAX_BYTES = 1 << 30

_DELIMITERS = ("\t", ";", ",", "|", " ")
_CELL = "\x1f"  # between cells, once a row's own delimiters and quotes are dealt with
_SAMPLE = 200  # rows that decide the layout
_NUMERIC = re.compile(
    r"[-+−]?(\d[\d.,:' \u00a0\u202f]*|[.,]\d+)([eE][-+−]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE
)
_COMMENT = re.compile(r"\s*(//|#(?![A-Z/0]+[!?]|N/A|#+[;,\t]))")  # but #DIV/0! is a spreadsheet's cell
_WORDS = {"true": "1", "false": "0", "": "nan", "na": "nan", "n/a": "nan", "#n/a": "nan", "null": "nan"}
_UNIT_IN_HEADER = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|\s/\s(.+)|\sin\s(\S+))")
_UNIT_SUFFIX = re.compile(
    r"(.+?)[_ /](ms|us|μs|ns|s|sec|millis|micros|rpm|dps|deg|rad|[uμn]T|m?V|m?A|(?:rad|deg)[_/]s)",
    re.IGNORECASE,
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
_SPELT = {"ut": "uT", "μt": "uT", "nt": "nT", "mv": "mV", "v": "V", "ma": "mA", "a": "A"}


@dataclass(frozen=True)
class Heading:
    text: str
    name: str  # the text without its unit
    unit: str | None


@dataclass
class Table:
    """`notes` says what was left out or assumed, for the caller to show."""

    path: Path
    headings: list[Heading]
    lines: list[int]  # of each row, in the file
    _rows: list[str]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self._rows)

    def _matches(self, name: str) -> list[int]:
        for same in (
            lambda heading: heading.text == name,
            lambda heading: _folded(heading.text) == _folded(name),
            lambda heading: _folded(heading.name) == _folded(name),
        ):
            if found := [index for index, heading in enumerate(self.headings) if same(heading)]:
                return found
        return []

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            raise InputError(
                f"{self.path} has no column {name!r}. {suggestion(name, (h.text for h in self.headings))}"
            )
        if len(found) > 1:
            both = " and ".join(f"{self.headings[i].text!r} (column {i + 1})" for i in found)
            raise InputError(f"{self.path}: {name!r} could be {both}. Rename one.")
        return found[0]

    def unit(self, name: str) -> str | None:
        return self.headings[self._index(name)].unit

    def column(
        self, name: str, unit: str | None = None, *, assume: str | None = None, gaps: bool = False
    ) -> NDArray[np.float64]:
        """A column's numbers, converted to `unit` from the unit in its heading, or else from `assume`.

        With `gaps`, an empty cell is a NaN; without, a cell that is not a finite number is an error.
        """
        index = self._index(name)
        values = self._numbers(index, self._cells(index))
        if not gaps and not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values)))
            raise self._error(row, index, "has no finite value. Mend or remove that row.")
        given = self.headings[index].unit or assume
        if unit is None or given is None:
            return values
        factor = units.conversion(given, unit)
        if factor is None:
            raise InputError(
                f"{self.path}: column {name!r} is in {given}, which can't be converted to {unit}"
            )
        return values * factor

    def time(self, name: str, unit: str | None = None) -> NDArray[np.float64]:
        """Seconds from the first row. `unit` is needed where neither the heading nor the values tell it."""
        index = self._index(name)
        stated = self.headings[index].unit
        if unit and stated and not units.agree(unit, stated):
            raise InputError(f"{self.path}: the heading of {name!r} says {stated}, not {unit}")
        if ":" in self._rows[0].split(_CELL)[index]:
            seconds = self._clock(index)
        else:
            seconds = self.column(name, "s", assume=unit)
            if not (unit or stated) and len(seconds) > 1 and np.median(np.diff(seconds)) >= 0.5:
                raise InputError(
                    f"{self.path}: {name!r} steps by {np.median(np.diff(seconds)):g}, which may be s, ms or µs. "
                    f"Give --time-unit, or write the heading as '{name} (ms)'."
                )
        if (backwards := np.flatnonzero(np.diff(seconds) < 0)).size:
            raise self._error(int(backwards[0]) + 1, index, "goes back in time. Split the log there.")
        return seconds - seconds[0]  # type: ignore[no-any-return]

    def _cells(self, index: int) -> list[str]:
        return [row.split(_CELL, index + 1)[index] for row in self._rows]

    def _error(self, row: int, index: int, problem: str) -> InputError:
        cell = self._rows[row].split(_CELL)[index].strip()
        return InputError(
            f"{self.path}:{self.lines[row]}: {cell[:40]!r} in column {self.headings[index].text!r} {problem}"
        )

    def _clock(self, index: int) -> NDArray[np.float64]:
        seconds = np.empty(len(self))
        for row, cell in enumerate(self._cells(index)):
            text = cell.strip().replace(",", ".")
            try:
                if "-" in text:
                    moment = datetime.fromisoformat(text)
                    seconds[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
                else:
                    seconds[row] = sum(
                        float(part) * 60**i for i, part in enumerate(reversed(text.split(":")))
                    )
            except ValueError:
                raise self._error(row, index, "is no time. Use seconds, 12:30:05.25 or ISO 8601.") from None
        return seconds

    def _numbers(self, index: int, cells: list[str]) -> NDArray[np.float64]:
        text = "\n".join(cells)
        if not text.isascii() or "'" in text:
            text = re.sub(r"(?<=\d)['’\u00a0\u202f](?=\d{3})|(?m:^')", "", text).replace("−", "-")
        if self._decimal_mark(index, text) == ",":
            text = self._ungrouped(index, text, ".").replace(",", ".")
        else:
            text = self._ungrouped(index, text, ",")
        cells = text.replace("_", "?").split("\n")  # Python would read 1_0 as ten
        try:
            return np.array(cells, float)
        except ValueError:
            values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = float(_WORDS.get(cell.strip().lower(), cell))
            except ValueError:
                raise self._error(row, index, "is not a number") from None
        return values

    def _decimal_mark(self, index: int, text: str) -> str:
        """1,234 and 1.234 can be read either way, so the column must settle it, or else the rest of the file."""
        if "," not in text and "," not in "".join(self._rows[:_SAMPLE] + self._rows[-_SAMPLE:]):
            return "."
        marks = _decimal_marks(text)
        if len(marks) > 1:
            raise self._error(
                text.count("\n", 0, max(marks.values())), index, "has another decimal mark than above it"
            )
        if marks or not (first := re.search("[.,]", text)):
            return next(iter(marks), ".")
        marks = _decimal_marks("\n".join(self._rows[:: max(1, len(self) // 5000)]).replace(_CELL, "\n"))
        if list(marks) == [first[0]] or (first[0] == "." and "," not in marks):
            return first[0]
        problem = (
            "may have a decimal mark or a thousands separator. Save the file without thousands separators."
        )
        raise self._error(text.count("\n", 0, first.start()), index, problem)

    def _ungrouped(self, index: int, text: str, separator: str) -> str:
        if separator not in text:
            return text
        mark = re.escape(separator)
        if stray := re.search(rf"{mark}(?!\d{{3}}(?!\d))|(?<!\d){mark}|\d{{4}}{mark}", text):
            raise self._error(text.count("\n", 0, stray.start()), index, "is not a number")
        return text.replace(separator, "")


def _decimal_marks(text: str) -> dict[str, int]:
    """Where a point, and a comma, first stand as nothing but a decimal mark could."""
    found = {}
    for mark, other in (".,", ",."):
        m, o = re.escape(mark), re.escape(other)
        pattern = rf"\d{m}(?:\d{{1,2}}(?![\d.,])|\d{{4}}|\d{{3}}[eE])|(?<![\d.,])(?:0?|\d{{4,}}){m}\d|{o}\d{{3}}{m}\d"
        if mark in text and (match := re.search(pattern, text)):
            found[mark] = match.start()
    return found


def _folded(name: str) -> str:
    plain = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\s_]+", "_", "".join(plain).strip().casefold())


def _heading(text: str, unit_below: str = "") -> Heading:
    text = " ".join(text.replace("\ufeff", "").replace("\u200b", "").split())
    name, unit = text, text if text.lower() in ("ms", "us", "millis", "micros") else ""
    match = _UNIT_IN_HEADER.fullmatch(text.translate(_WIDE_BRACKETS))
    if match and not re.fullmatch(r"[\d,]*", match[match.lastindex or 0]):  # gyro[0] has an index
        name, unit = match[1], match[match.lastindex or 0]
    elif match := _UNIT_SUFFIX.fullmatch(unicodedata.normalize("NFKC", text)):
        name, unit = match[1], match[2].replace("_", "/")
    unit = unit.strip("-") or unit_below.strip().strip("()[]-")
    return Heading(text, name, _unit(unit) if unit else None)


def _unit(text: str) -> str:
    """A heading in capitals has lost its unit's case, and nobody logs in megaseconds."""
    lower = unicodedata.normalize("NFKC", text.strip()).lower()
    is_plain = re.fullmatch(r"[mμun]?s|(rad|deg|°|m)/s\^?2?|rad|deg|rpm", lower)
    return lower if is_plain else _SPELT.get(lower, text.strip())


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return line.split() if delimiter == " " else line.split(delimiter)


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell.strip().lstrip("'")))


def _layout(sample: Sequence[str]) -> tuple[str, int, set[int]]:
    """The delimiter, the number of cells in a row, and the columns that hold numbers."""

    def trial(delimiter: str) -> tuple[tuple[float, ...], tuple[str, int, set[int]]]:
        rows = [row for line in sample if any(map(_is_numeric, row := _split(line, delimiter)))]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (1, 0)
        hits = Counter(
            i for row in rows if len(row) == width for i, cell in enumerate(row) if _is_numeric(cell)
        )
        numeric = {i for i, n in hits.items() if n > count / 2}
        # A semicolon or a tab that is in every row is the delimiter; a comma may be a decimal mark.
        score = (
            width > 1 and count > len(sample) / 4,
            delimiter != " ",
            delimiter in "\t;" and width > 1,
            count,
        )
        return (score[0], *(part * score[0] for part in score[1:3]), count), (delimiter, width, numeric)

    return max(map(trial, _DELIMITERS), key=lambda result: result[0])[1]


def read_table(path: str | Path) -> Table:
    path = Path(path)
    text = read_text(path, max_bytes=MAX_BYTES).rstrip("\x1a\0")
    lines = text.split("\n")
    filled = [number for number, line in enumerate(lines) if line.strip(' \t;,|"\u00a0\0')]
    data = [number for number in filled if not _COMMENT.match(lines[number])]
    delimiter, width, numeric = _layout([lines[number] for number in data[-_SAMPLE:]])

    def looks_like_data(number: int) -> bool:
        cells = _split(lines[number], delimiter)
        found = sum(index < len(cells) and _is_numeric(cells[index]) for index in numeric)
        return len(cells) == width and found > len(numeric) / 2

    first = next((number for number in data if looks_like_data(number)), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers")
    headings, below = _header(
        path, lines, [number for number in filled if number < first], first, delimiter, width
    )
    table = Table(path, headings, [], [])
    body = [number for number in data if number > below]
    while not any(map(_is_numeric, _split(lines[body[0]], delimiter))):
        table.notes.append(
            f"line {body.pop(0) + 1} is text between the heading and the data, and was left out"
        )
    while len(body) > 1 and not re.search(r"\d", lines[body[-1]]) and not looks_like_data(body[-1]):
        table.notes.append(f"line {body.pop() + 1} is text after the data, and was left out")
    if '"' in text or delimiter == " ":
        rows = [_CELL.join(_split(lines[number], delimiter)) for number in body]
    else:
        rows = [lines[number].replace(delimiter, _CELL) for number in body]
    if len(rows) > 1 and _is_cut_off(rows, width, ends_line=body[-1] < len(lines) - 1):
        table.notes.append(f"line {body.pop() + 1} is cut off, and was left out")
        rows.pop()
    for row, cells in enumerate(rows):
        if cells.count(_CELL) != width - 1:
            parts = cells.split(_CELL)
            if len(parts) < len(headings) or any(part.strip() for part in parts[len(headings) :]):
                problem = f"has {len(parts)} cells where the heading has {len(headings)}"
                raise InputError(
                    f"{path}:{body[row] + 1}: {lines[body[row]][:60]!r} {problem}. Mend or remove it."
                )
    table.lines, table._rows = [number + 1 for number in body], rows
    return table


def _header(
    path: Path, lines: list[str], above: list[int], first: int, delimiter: str, width: int
) -> tuple[list[Heading], int]:
    """The headings, and their last line: the nearest row of names above the data, perhaps with units below."""
    example = _split(lines[first], delimiter)
    used = max(index for index, cell in enumerate(example) if cell.strip()) + 1

    def names(number: int) -> list[str] | None:
        line = re.sub(r"\x1b\[[\d;]*m", "", lines[number]).lstrip("#/% " if lines[number][0] in "#/%" else "")
        cells = _split(re.sub(r" +(?=[(\[])", "", line) if delimiter == " " else line, delimiter)
        while len(cells) > used and not cells[-1].strip():
            cells.pop()
        named = sum(bool(cell.strip()) and not _is_numeric(cell) for cell in cells)
        return cells if used <= len(cells) <= width and named and not any(map(_is_numeric, cells)) else None

    candidates = [(number, cells) for number in above[-50:] if (cells := names(number))]
    if not candidates:
        hint = " If its commas are decimal marks, separate the columns with semicolons." * (delimiter == ",")
        raise InputError(
            f"{path}:{first + 1}: no line above this names the row's {used} columns. Add one.{hint}"
        )
    number, cells = candidates[-1]
    if len(candidates) > 1 and all(
        re.fullmatch(r"|[(\[].*[)\]]", c.strip()) or units.is_known(c) for c in cells
    ):
        return [_heading(*pair) for pair in zip(candidates[-2][1], cells, strict=False)], number
    return [_heading(cell) for cell in cells], number


def _is_cut_off(rows: list[str], width: int, *, ends_line: bool) -> bool:
    """A last row that lacks cells, or that lacks its line end and is shorter than any row near it."""
    last, *earlier = (row.split(_CELL) for row in reversed(rows[-21:]))
    if len(last) < min(width, *map(len, earlier)):
        return True
    return not ends_line and len(last[-1].strip()) < min(len(cells[-1].strip()) for cells in earlier)
