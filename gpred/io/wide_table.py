"""Wide tables, streamed: a few columns of labels, then very many short cells.

Genotype cells take few distinct values, so each is held as its position in a vocabulary, at one
byte a cell, and the text is cut with NumPy rather than cell by cell. If the values turn out to be
many, they are fractional dosages or kernel entries, and are held as floats.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np
import pandas as pd

from gpred._resources import require_memory
from gpred.data.cells import MISSING_NUMBER, as_number
from gpred.errors import InputError, listing, warn
from gpred.io.atomic import PathLike
from gpred.io.layout import Layout, Line, label, split

_MOST_WORDS = 2**15
# With these as one byte each (never met in UTF-8), most files have only one-byte cells.
_STAND_INS = {b"\xfe": b"NA", b"\xff": b"-1"}
_MASKS = np.array([2 ** (8 * size) - 1 for size in range(9)], dtype=np.uint64)


@dataclass
class Vocabulary:
    words: list[str] = field(default_factory=list)
    _positions: dict[bytes, int] = field(default_factory=dict)

    def encode(self, text: bytes, separator: bytes) -> np.ndarray:
        """The position of each cell of ``text``, in which a separator ends every cell."""
        count = text.count(separator)
        if 2 * count < len(text) < 3 * count:
            short = text
            for stand_in, word in _STAND_INS.items():
                short = short.replace(word + separator, stand_in + separator)
            if len(short) == 2 * count == 2 * short[1::2].count(separator):
                text = short
        data = np.frombuffer(text, np.uint8)
        size = len(text) // count
        if (
            size <= 4
            and size * count == len(text)
            and (data[size - 1 :: size] == separator[0]).all()
        ):
            if size == 2:
                return self.encode_letters(data[::2])
            keys = np.ndarray(count, "<u4", text + bytes(4), strides=size) & int(_MASKS[size - 1])
            return self._encode_keys(keys)
        ends = np.flatnonzero(data == separator[0])
        lengths = np.diff(ends, prepend=-1) - 1
        if lengths.max() > 8:
            return self.encode_cells(text.split(separator)[:-1])
        return self.encode_spans(text, ends - lengths, lengths)

    def encode_spans(self, text: bytes, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The same for cells that lie anywhere in ``text``."""
        if lengths.max() > 8:
            spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
            return self.encode_cells([text[start:end] for start, end in spans])
        windows = np.ndarray(len(text), "<u8", text + bytes(8), strides=1)
        return self._encode_keys(windows[starts] & _MASKS[lengths])

    def encode_cells(self, cells: list[bytes]) -> np.ndarray:
        codes, distinct = pd.factorize(np.array(cells, dtype=object))
        return self._look_up(distinct)[codes]

    def _encode_keys(self, keys: np.ndarray) -> np.ndarray:
        codes, keys = pd.factorize(keys, size_hint=256)
        return self._look_up(keys.astype("<u8").view("S8").tolist())[codes]

    def encode_letters(self, letters: np.ndarray) -> np.ndarray:
        """The same for cells of one byte each."""
        text, known = letters.tobytes(), bytes(k[0] for k in self._positions if len(k) == 1)
        present = sorted({*known, *text.translate(None, known)})
        positions = self._look_up([bytes([letter]) for letter in present])
        table = np.zeros(256, dtype=positions.dtype)
        table[present] = positions
        if table.itemsize > 1:
            return table[letters]
        return np.frombuffer(text.translate(table.tobytes()), np.uint8)

    def _look_up(self, cells: Iterable[bytes]) -> np.ndarray:
        found = []
        for cell in cells:
            if cell not in self._positions:
                self._positions[cell] = len(self.words)
                word = _STAND_INS.get(cell, cell).decode(errors="replace")
                self.words.append(word.strip().strip('"'))
            found.append(self._positions[cell])
        return np.array(found, dtype=np.min_scalar_type(len(self.words)))


@dataclass
class WideTable:
    labels: list[list[str]]  # The leading columns.
    names: list[str]  # The header over the cells.
    cells: np.ndarray
    vocabulary: list[str] | None  # None if the cells are the numbers themselves.

    def without(self, rows: list[int], columns: list[int]) -> "WideTable":
        if not rows and not columns:
            return self
        cells = np.delete(self.cells, rows, axis=0) if rows else self.cells
        cells = np.delete(cells, columns, axis=1) if columns else cells
        labels = [np.delete(np.array(own, dtype=object), rows).tolist() for own in self.labels]
        names = np.delete(np.array(self.names, dtype=object), columns).tolist()
        return WideTable(labels, names, cells, self.vocabulary)


def read_wide_table(
    path: PathLike,
    layout: Layout,
    lines: Iterable[Line],
    leading: int,
    missing: frozenset[str] = frozenset(),
    numbers: bool = False,
) -> WideTable:
    """Read rows of ``leading`` labels and then cells, as ``numbers`` if they are known to be."""
    while layout.separator != " " and len(layout.names) > leading and not layout.names[-1]:
        layout = Layout(layout.separator, layout.names[:-1], layout.first_row)
    names = layout.names[leading:]
    if not names:
        raise InputError(f"{path} has no columns of values. Is its separator an unusual one?")
    if "" in names:
        column = leading + names.index("") + 1
        raise InputError(f"{path}: column {column:,} has no name. Name it, or delete it.")
    blocks: list[np.ndarray] = []
    vocabulary, rows, size = Vocabulary(), [], 0
    for batch, text in _batches(path, layout, _above_notes(path, layout, lines), leading):
        rows += [labels for _, labels in batch]
        if not numbers and _is_numeric(vocabulary.words, missing):
            numbers, table = True, _floats(vocabulary.words, missing)
            blocks = [table[block] for block in blocks]
        if numbers:
            blocks.append(_numbers(text, missing, path, [number for number, _ in batch], names))
        else:
            blocks.append(vocabulary.encode(text, b"\t"))
        size += blocks[-1].nbytes + 60 * len(batch) * (leading + 1)
        require_memory(2.0 * size, f"Reading {path}", "Split it, or use a binary format.")
    if not rows:
        raise InputError(f"{path} has a header but no rows.")
    cells = np.concatenate(blocks).reshape(len(rows), len(names))
    labels = [list(column) for column in zip(*rows, strict=True)]
    return WideTable(labels, names, cells, None if numbers else vocabulary.words)


def chosen_columns(
    path: PathLike, layout: Layout, lines: Iterable[Line], columns: list[int]
) -> tuple[Layout, Iterator[Line]]:
    """The table with just these columns, of which there are two or more, in this order."""
    choose, separator = itemgetter(*columns), layout.separator

    def rows() -> Iterator[Line]:
        for number, line in lines:
            cells = tabbed(line, separator).split(b"\t")
            if len(cells) < len(layout.names) or any(cells[len(layout.names) :]):
                raise layout.ragged(path, number, len(cells))
            yield number, b"\t".join(choose(cells))

    return Layout("\t", list(choose(layout.names)), layout.first_row), rows()


def _above_notes(path: PathLike, layout: Layout, lines: Iterable[Line]) -> Iterator[Line]:
    """The rows, without any last lines that hold a sentence and no values."""
    mark, notes, started = layout.separator.encode(), list[Line](), False
    for line in lines:
        text = line[1].rstrip(mark)
        if started and len(notes) < 20 and mark not in text and len(text.split()) > 2:
            notes.append(line)
            continue
        yield from (*notes, line)
        notes, started = [], mark != b" "
    if notes:
        words = listing(text.rstrip(mark).decode()[:60] for _, text in notes)
        warn(f"{path}: the notes below the table were passed over: {words}.")


def _batches(
    path: PathLike, layout: Layout, lines: Iterable[Line], leading: int
) -> Iterator[tuple[list[tuple[int, list[str]]], bytes]]:
    """Some lines' numbers and labels, and their cells with a tab after each."""
    batch, texts, size = [], [], 0
    width, separator = len(layout.names) - leading, layout.separator
    cell = rb'[ \t]*(?:"[^"]*"|[^ \t]+)(?:[ \t]+|$)' if separator == " " else _cell(separator)
    lead = re.compile(rb"(?:%s){%d}" % (cell, leading))
    for number, line in lines:
        start = lead.match(line)
        text = tabbed(line[start.end() :], separator) if start else b""
        if (cells := text.count(b"\t") + 1) > width and text.endswith(b"\t" * (cells - width)):
            text, cells = text[: width - cells], width
        labels = split(start[0], separator)[:leading] if start else []
        if cells != width or len(labels) != leading or not start:
            raise layout.ragged(path, number, len(split(line, separator)))
        batch.append((number, [label(each) for each in labels]))
        texts.append(text)
        if (size := size + len(text) + 16) > 2**20:
            yield batch, b"\t".join([*texts, b""])
            batch, texts, size = [], [], 0
    if batch:
        yield batch, b"\t".join([*texts, b""])


def _cell(separator: str) -> bytes:
    mark = re.escape(separator).encode()
    return rb'(?> *"(?:[^"]|"")*" *%s|[^%s]*%s)' % (mark, mark, mark)


def tabbed(text: bytes, separator: str) -> bytes:
    if b'"' in text:
        return "\t".join(split(text, separator)).encode()
    if separator == "\t":
        return text
    if separator != " ":
        return text.replace(b"\t", b" ").replace(separator.encode(), b"\t")
    text = text.strip().replace(b" ", b"\t")
    return b"\t".join(text.split()) if b"\t\t" in text else text


def _is_numeric(words: list[str], missing: frozenset[str]) -> bool:
    return len(words) > _MOST_WORDS and all(
        as_number(word) is not None or word in MISSING_NUMBER or word in missing for word in words
    )


def _floats(words: Iterable[str], missing: frozenset[str]) -> np.ndarray:
    return np.array([None if word in missing else as_number(word) for word in words], dtype=float)


def _numbers(
    text: bytes, missing: frozenset[str], path: PathLike, lines: list[int], names: list[str]
) -> np.ndarray:
    cells = text.replace(b",", b".").replace(b"NA\t", b"nan\t").split(b"\t")[:-1]
    try:
        if b"_" not in text:  # Python reads 1_0 as 10.
            return np.fromiter(map(float, cells), float, len(cells))
    except ValueError:
        pass
    words = [cell.strip() for cell in text.decode().split("\t")[:-1]]
    values = _floats(words, missing)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        if (word := words[position]) not in MISSING_NUMBER and word not in missing:
            row, column = divmod(position, len(names))
            raise InputError(
                f"{path}, line {lines[row]:,}: {word!r} under {names[column]!r} is not a number. "
                "Correct it."
            )
    return values
