"""CSV, TSV and space-separated files, in the encodings and dialects that people save them in."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from npvcore._data.files.table import Table, tidy
from npvcore._encodings import ASSUMED, encoding_of
from npvcore._errors import Finding, InputError, refusal

_SAMPLE_BYTES = 1 << 18
_SAMPLE_ROWS = 60
_SPACED_CELL = re.compile(r"(?:\S|(?<=\d)[\u00a0\u202f\u2009](?=\d{3}))+")


def read_delimited(name: str, content: bytes, encoding: str | None) -> Table:
    content, warnings = _to_utf8(name, content, encoding)
    declared = re.match(rb'"?sep=(.)"?[^\S\r\n]*(\r\n|\r|\n)', content, re.IGNORECASE)
    sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    delimiter = declared[1].decode(errors="replace") if declared else _delimiter(sample)
    if is_spaced := delimiter == " ":
        content, delimiter = _spaces_to_tabs(content), "\t"
        sample = content[:_SAMPLE_BYTES].decode(errors="ignore")
    records = _records(sample, delimiter)
    above = header_position(records)
    if above is None:
        raise InputError(f"{name} is empty: it has no header and no rows. Choose a file that has both.")
    notes = title_note(name, above)
    if _has_row_names(records[above:], is_spaced):
        records[above] = ["rownames", *records[above]]
        notes += (f"The header of {name} is one cell short, so the first column is taken as R's row names.",)
    header = records[above]
    columns = _fast_columns(content, delimiter, records, above) or _careful_columns(
        name, content, delimiter, above, len(header), is_spaced
    )
    has_commas = re.search(r"\d,\d" if is_spaced else r'"[-\d.]+,\d+"', sample)
    return replace(
        tidy(name, header, columns, first_row=above + 2),
        decimal_mark_in_doubt=bool(has_commas) or not (is_spaced or delimiter == ","),
        notes=notes,
        warnings=warnings,
        title=title_text(records[:above]),
    )


def text_rows(name: str, content: bytes) -> list[list[str]]:
    """Every row as it stands, for a file with no single header. Only spaces leave a row short."""
    content = _to_utf8(name, content, None)[0]
    text = content.decode()
    lines = text[:_SAMPLE_BYTES].splitlines()[:_SAMPLE_ROWS]
    if sum(bool(re.search("[\t;,|]", line)) for line in lines) < len(lines) / 4:
        return [_SPACED_CELL.findall(line) for line in text.splitlines()]
    rows = list(csv.reader(io.StringIO(text, newline=""), delimiter=_delimiter("\n".join(lines))))
    width = max(map(len, rows[:_SAMPLE_ROWS]))
    return [row + [""] * (width - len(row)) for row in rows]


def header_position(records: Sequence[Sequence[object]]) -> int | None:
    """The first row that is about as full as the rows of data; a title above it is not."""
    filled = [sum(bool(str(cell).strip()) for cell in record) for record in records[:_SAMPLE_ROWS]]
    if not any(filled):
        return None
    usual = Counter(count for count in filled if count).most_common(1)[0][0]
    needed = min(max(filled), max(3, min(usual, 0.75 * max(filled))))
    firsts = [str(record[0]) if record else "" for record in records[:_SAMPLE_ROWS]]
    # One row that starts with # may be the header; several, above rows that do not, are comments.
    marked = sum(first.startswith("#") for first in firsts)
    mark = "#" if 1 < marked < len(firsts) - 1 and firsts[1].startswith("#") else "# "
    comment = [first.startswith(mark) for first in firsts]
    return next((i for i, count in enumerate(filled) if count >= needed and not comment[i]), 0)


def title_note(name: str, above: int) -> tuple[str, ...]:
    return (
        (f"The header of {name} is in row {above + 1}; what stands above it is not data.",) if above else ()
    )


def title_text(records: Sequence[Sequence[object]]) -> str:
    return " ".join(str(cell) for record in records for cell in record if cell != "")


def assumed_code_page(name: str, text: str) -> Finding:
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    doubt = f'"{example[0]}"' if example else "a name"
    return Finding(
        f"{name} is not UTF-8 and does not name its code page, so it was read as Western European "
        f"(Windows-1252). If {doubt} looks wrong, choose another code page.",
        setting="data.encoding",
    )


def _to_utf8(name: str, content: bytes, stated: str | None) -> tuple[bytes, tuple[Finding, ...]]:
    """The content as UTF-8 with no byte-order mark, and a warning if its code page is only assumed."""
    encoding = encoding_of(content, stated)
    is_assumed = encoding == ASSUMED and (not stated or content.startswith(codecs.BOM_UTF8))
    if is_assumed:
        _refuse_if_mostly_utf8(name, content)
    try:
        content = content if encoding == "utf_8" and not stated else content.decode(encoding).encode()
    except (UnicodeError, LookupError):
        finding = Finding(
            f"{name} cannot be read as {stated or 'UTF-8 or Windows-1252'} text. Choose its code page, "
            "or save it as CSV UTF-8.",
            setting="data.encoding",
            in_keys='Set data.encoding to a name such as "cp1250" or "shift_jis".',
        )
        raise refusal(finding) from None
    if b"\0" in content[:_SAMPLE_BYTES]:
        raise InputError(f"{name} is not a table in a known format. Save it as CSV or as an Excel workbook.")
    warnings = (assumed_code_page(name, content.decode()),) if is_assumed else ()
    return content.removeprefix(codecs.BOM_UTF8), warnings


def _refuse_if_mostly_utf8(name: str, content: bytes) -> None:
    text = content.decode(errors="replace")
    is_mostly = len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd")
    if is_mostly or content.startswith(codecs.BOM_UTF8):
        line = text.partition("\ufffd")[0].count("\n") + 1
        finding = Finding(
            f"{name} looks like UTF-8, but row {line} holds a character in another encoding. Retype it "
            "and save the file as CSV UTF-8, or choose its code page.",
            setting="data.encoding",
        )
        raise refusal(finding)


def _records(sample: str, delimiter: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        return list(islice(reader, _SAMPLE_ROWS))
    except csv.Error:
        return [line.split(delimiter) for line in sample.splitlines()[:_SAMPLE_ROWS]]


def _delimiter(sample: str) -> str:
    """The mark that cuts the most lines into the same number of cells; decimal commas do not."""

    def regularity(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(record) for record in _records(sample, delimiter) if len(record) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max("\t;,|", key=regularity)
    spaced = _records(_spaces_to_tabs(sample.encode()).decode(), "\t")
    header = spaced[header_position(spaced) or 0] if spaced else []
    if len(header) > 1 and not re.search("[;,|]", "".join(header)):
        widths = Counter(len(record) for record in spaced if len(record) > 1)
        lines, _ = regularity(best)
        # Where spaces separate the cells, the other marks are absent from the header or come irregularly.
        if widths.most_common(1)[0][1] > lines + (best == "\t") or not lines:
            return " "
    return best


def _spaces_to_tabs(content: bytes) -> bytes:
    """Runs of spaces outside quotation marks become one tab, or nothing at the ends of a line."""
    parts = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r|$)", b"", content).split(b'"')
    parts[::2] = [re.sub(rb"[ \t]+", b"\t", part) for part in parts[::2]]
    return b'"'.join(parts)


def _has_row_names(records: list[list[str]], is_spaced: bool) -> bool:
    """Whether each row starts with a name that the header has no cell for, as R's write.table has it."""
    header, *rows = (record for record in records if record)
    rows = rows[:-1] or rows  # The sample may cut the last one short.
    if not rows or any(len(row) != len(header) + 1 for row in rows) or not any(row[-1] for row in rows):
        return False
    firsts = [row[0] for row in rows]
    if is_spaced:
        return len(set(firsts)) == len(firsts)
    # Beside commas, a decimal comma in the last column would look the same, but for a header that fits.
    counts_rows = len(rows) >= 20 and firsts == [str(number + 1) for number in range(len(rows))]
    return counts_rows and not re.search(r"(?i)id|no|nr|num|pat|subj|case|row|obs|^$", header[0])


def _fast_columns(
    content: bytes, delimiter: str, records: list[list[str]], above: int
) -> list[pa.Array] | None:
    """The columns of a regular file, or None for one that needs more care."""
    line_break_in_header = any("\n" in cell for record in records[: above + 1] for cell in record)
    if line_break_in_header or content.count(b'"') % 2 or f'{delimiter} "'.encode() in content:
        return None
    names = [str(position) for position in range(len(records[above]))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, skip_rows=above + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]


def _careful_columns(
    name: str, content: bytes, delimiter: str, above: int, width: int, is_spaced: bool
) -> list[pa.Array]:
    text = io.StringIO(content.decode(), newline="")
    # Spaces after a closing quotation mark are harmless; a mark that never closes swallows rows.
    strict = bool(content.count(b'"') % 2)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
    columns: list[list[str]] = [[] for _ in range(width)]
    row = above + 1
    try:
        for record in islice(reader, above + 1, None):
            row += 1
            if is_spaced and record and len(record) != width:
                raise InputError(
                    f"Spaces separate the columns of {name}, and row {row} has {len(record)} cells where the "
                    f"header has {width}, so it is not known which is which. Write NA for a blank, and put "
                    "quotation marks around a value that holds a space; or save the file as CSV."
                )
            if any(cell.strip() for cell in record[width:]):
                raise InputError(
                    f"Row {row} of {name} has {len(record)} cells, and the header has {width}. Put "
                    f"quotation marks around any value that contains {delimiter!r}, or save the file again "
                    "from a spreadsheet."
                )
            for column, cell in zip(columns, record + [""] * width, strict=False):
                column.append(cell)
    except csv.Error:
        raise InputError(
            f"Row {row + 1} of {name} opens a quotation mark that is never closed. Close or remove it."
        ) from None
    return [pa.array(column, pa.string()) for column in columns]
