"""Cut a text file or a workbook's sheet into cells, before anything is known of their meaning."""

import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from gossipopt.arrays import IntArray
from gossipopt.errors import InputError, require, suggest
from gossipopt.limits import MAX_FILE_BYTES
from gossipopt.readers.format import TableFormat
from gossipopt.readers.json_lines import is_json, read_objects
from gossipopt.readers.text import decode, read_bytes

SAMPLE_ROWS = 200
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Comments, code fences and rules, in any format. Of a # that is joined to a word, `_is_comment` decides.
_COMMENT = r"^[ \t]*(?:[#%]+(?:[ \t]|$)|//|```|[|+: ]*[-=]{3}[-=|+: \t]*$)"
_COLONS = r"^[^:,;\t]+::[^:]+::"  # as in the larger MovieLens files
_WORD = r'"[^"]*"|\S+'
_DATE_AND_CLOCK = r"(\d{4}-\d\d-\d\d) (\d\d:\d\d)"


@dataclass(eq=False)
class Cells:
    """The rows that hold anything, their trimmed cells laid end to end in `flat`."""

    path: Path
    flat: pl.Series
    starts: IntArray
    widths: IntArray
    lines: IntArray
    separator: str | None = None  # none in a workbook
    comments: dict[int, str] = field(default_factory=dict)  # by line
    warnings: list[str] = field(default_factory=list)
    named: bool = False  # whether the first row is known to be the header

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return self.flat.slice(int(self.starts[index]), int(self.widths[index])).to_list()

    def column(self, index: int, rows: IntArray) -> pl.Series:
        """That cell of each of `rows`; empty where a row is too short."""
        present = self.widths[rows] > index
        cells = self.flat.gather(self.starts[rows] + index * present)
        return cells if present.all() else cells.scatter(np.flatnonzero(~present), "")

    def filled_widths(self) -> IntArray:
        """Each row's width without the empty cells at its end."""
        ends = np.flatnonzero((self.flat != "").to_numpy()) + 1
        return ends[np.searchsorted(ends, self.starts + self.widths, side="right") - 1] - self.starts


def read_cells(path: Path, format: TableFormat, content: bytes | None = None, links: bool = False) -> Cells:
    """`content` is the file's, if it has been read already. `links` says that it lists a graph's."""
    content = read_bytes(path) if content is None else content
    if content.startswith(WORKBOOK_MARKS):
        cells = _from_workbook(path, content, format)
    else:
        text, guess = decode(content, path, format.encoding)
        text = text.replace("\u200b", "")
        cells = _from_json(path, text) if is_json(text) else _from_delimited(path, text, format, links)
        if guess:
            cells.warnings.append(f"{path} is not UTF-8; it was read as {guess} (the format's `encoding`)")
    require(len(cells), f"{path}: the file is empty")
    return cells


def split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [word.strip('"') for word in re.findall(_WORD, re.sub(_DATE_AND_CLOCK, r"\1T\2", line))]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def gather(path: Path, rows: pl.Series, lines: IntArray) -> Cells:
    widths = rows.list.len().to_numpy().astype(np.int64)
    flat = rows.filter(widths > 0).explode().fill_null("").str.strip_chars()
    starts = np.cumsum(widths) - widths
    filled = np.concatenate([[0], np.cumsum((flat != "").to_numpy())])
    kept = filled[starts + widths] > filled[starts]
    return Cells(path, flat, starts[kept], widths[kept], lines[kept])


def _from_json(path: Path, text: str) -> Cells:
    warnings: list[str] = []
    rows, lines = read_objects(text, path, warnings)
    cells = gather(path, pl.Series(rows, dtype=pl.List(pl.String)), np.array(lines))
    cells.named, cells.warnings = True, warnings
    return cells


def _from_delimited(path: Path, text: str, format: TableFormat, links: bool) -> Cells:
    stated = re.match(r'"?sep=(.)"?[ ,;]*(?=\n)', text, re.IGNORECASE)  # Excel's own first line
    lines = pl.Series([text[stated.end() :] if stated else text]).str.split("\n").explode()
    marked = lines.str.contains(_COMMENT)
    sample = lines.filter(~marked & ~lines.str.contains(r"^\s*#[^,;|\t]*$|^[\s,;|]*$")).head(SAMPLE_ROWS)
    if not format.separator and len(sample) and sample.str.contains(_COLONS).all():
        lines, sample = (each.str.replace_all("::", "\t", literal=True) for each in (lines, sample))
    separator = format.separator or (stated[1] if stated else _detect_separator(sample))
    commented = marked | _is_comment(lines.set(marked, ""), separator, links)
    rest, numbers = lines.set(commented, ""), np.arange(1, len(lines) + 1)
    if separator == " ":
        rest = rest.str.replace(r'\s#\s[^"]*$', "") if links else rest  # a comment at a line's end
        words = rest.str.replace_all(_DATE_AND_CLOCK, "${1}T${2}").str.extract_all(_WORD)
        cells = gather(path, words.list.eval(pl.element().str.strip_chars('"')), numbers)
    elif '"' not in text:
        cells = gather(path, rest.str.split(separator), numbers)
    else:
        try:
            rows, numbers = _split_quoted(path, lines, commented, separator)
            cells = gather(path, rows, numbers)
        except InputError:
            cells = gather(path, rest.str.split(separator), numbers)
            if separator != "\t" or np.ptp(cells.widths):  # only tabs are written without any quoting
                raise
            cells.warnings.append(f"{path}: its quotation marks do not pair up, and were read as plain text")
    skipped = numbers[commented.to_numpy()[numbers - 1]]
    cells.separator = separator
    cells.comments = dict(zip(skipped.tolist(), lines.gather(skipped - 1), strict=True))
    return cells


def _is_comment(lines: pl.Series, separator: str, links: bool) -> pl.Series:
    """Which lines begin with a #, and are no row whose first name does. That depends on the format."""
    hashed = lines.str.contains(r"^\s*#")
    if separator != " ":
        return hashed & ~lines.str.contains(separator, literal=True)
    if not links:  # a row of words has a number in it
        return hashed & ~lines.str.contains(r"\S\s.*\d")
    # As NetworkX has it, unless the nodes are called like that.
    named_so = 2 * hashed.sum() > (lines != "").sum() or lines.str.contains(r"^\s*\S+\s+#\S").any()
    return hashed & ~(lines.str.contains(r"\S\s+\S") & named_so)


def _split_quoted(
    path: Path, lines: pl.Series, commented: pl.Series, separator: str
) -> tuple[pl.Series, IntArray]:
    """The standard library's reader alone tells on which line a row with quoted line breaks starts."""
    starts, comments = [1], set(commented.arg_true() + 1)

    def rows() -> Iterator[str]:
        # Strict quoting finds unclosed quotes, but would refuse the harmless space after a closed one.
        padded = lines.str.replace_all(rf'" +(\x{{{ord(separator):x}}}|$)', '"${1}') + "\n"
        # Within a quoted cell, nothing is a comment.
        kept = ("" if at == starts[-1] and at in comments else line for at, line in enumerate(padded, 1))
        reader = csv.reader(kept, delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                starts.append(reader.line_num + 1)
                yield "\0".join(row)  # decoding has removed every NUL
        except csv.Error as error:
            raise InputError(f"{path}, line {starts[-1]}: a quotation mark is unmatched ({error})") from error

    return pl.Series(list(rows()), dtype=pl.String).str.split("\0"), np.array(starts[:-1])


def _detect_separator(lines: pl.Series) -> str:
    """The mark that cuts the most rows into as many cells as the later rows have."""
    sample = re.sub(r'"[^"]*"', "text", "\n".join(lines)).split("\n")
    later = sample[len(sample) // 2 :]
    agreeing = {}
    for mark in "\t;|,":
        counts = Counter(line.count(mark) for line in later)
        usual = max(counts, key=lambda count: (counts[count], count))
        agreeing[mark] = sum(line.count(mark) == usual for line in sample) if usual else 0
    best = max(agreeing, key=agreeing.__getitem__)
    alike = [line for line in sample if line.count(",") == later[-1].count(",")]  # a header among them
    if best == "," and all(map(_spaced_with_decimal_commas, alike + later)):
        return " "
    if best == "\t" and len({len(line.split()) for line in later}) < len({s.count("\t") for s in later}):
        return " "  # columns aligned with as many tabs as it takes
    return best if agreeing[best] else " "


def _spaced_with_decimal_commas(line: str) -> bool:
    words = line.split()
    whole = r"[\d.:]+" if line.count(",") > 1 else r"[\d.]+"  # a lone "12:00,5" is two cells
    numbers = (re.fullmatch(rf"[-+]?{whole},\d+([eE][-+]?\d+)?", word) for word in words if "," in word)
    return len(words) > 1 and all(numbers)


def _from_workbook(path: Path, content: bytes, format: TableFormat) -> Cells:
    import fastexcel

    try:
        if content.startswith(b"PK"):
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
            require(unpacked <= MAX_FILE_BYTES, f"{path}: it unpacks to more than {MAX_FILE_BYTES:,} bytes")
        workbook = fastexcel.read_excel(content)
        names = workbook.sheet_names
        load = partial(workbook.load_sheet, header_row=None, skip_rows=0)
        wanted = names if format.sheet is None else [_sheet(path, names, format.sheet)]
        widths = {name: load(name, dtypes="string").width for name in wanted}
        # A single column is a sheet of notes, unless there is nothing else.
        chosen = sorted((name for name in wanted if widths[name]), key=lambda name: widths[name] == 1)
        require(chosen, f"{path}: the {'workbook' if format.sheet is None else 'sheet'} is empty")
        texts, numbers = (load(chosen[0], dtypes=kind).to_polars() for kind in ("string", "float"))
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable workbook ({str(error).splitlines()[0]})") from error
    exact = pl.DataFrame([_unrounded(texts[name], numbers[name]) for name in texts.columns])
    cells = gather(path, exact.select(pl.concat_list(pl.all())).to_series(), np.arange(1, len(texts) + 1))
    if len(chosen) > 1:
        cells.warnings.append(f"{path} has several sheets; {chosen[0]!r} was read (the format's `sheet`)")
    return cells


def _unrounded(texts: pl.Series, numbers: pl.Series) -> pl.Series:
    """A number that is loaded as text has lost its later digits; put them back."""
    rounded = (texts.cast(pl.Float64, strict=False) != numbers).fill_null(False)
    return numbers.cast(pl.String).zip_with(rounded, texts)


def _sheet(path: Path, names: list[str], wanted: str | int) -> str:
    if isinstance(wanted, int):
        require(wanted <= len(names), f"{path}: there is no sheet {wanted}, only {len(names)}")
        return names[wanted - 1]
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise InputError(f"{path}: there is no sheet {wanted!r}; {suggest(wanted, names)}")
