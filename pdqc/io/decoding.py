"""Turn a file's bytes into text."""

from __future__ import annotations

import codecs
import re

from pdqc.core.errors import DataError, DataWarning, warn
from pdqc.io.grid import composed, excerpt

# The little-endian mark of UTF-32 begins with that of UTF-16, so it has to come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The accented letters of each language that a Windows code page for Latin script serves.
_ALPHABETS = {
    "cp1252": ["äöüßé", "àâæçéèêëîïôœùûü", "áéíóúüñ¿¡", "áâãàçéêíóôõú", "àèéìòù", "åäöæøé"],
    "cp1250": ["ąćęłńóśźż", "áäčďéěíĺľňóôŕřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["âçğ\N{LATIN SMALL LETTER DOTLESS I}öşü\N{COMBINING DOT ABOVE}"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "cp949", "cp950", "gbk"]
_SYMBOLS = set("°µ±²³€£¥§¼½¾ø·©®™‰ºª«»“”„…—\xa0\xd7\u2013\u2018\u2019")
# Signs of a wrong reading: a symbol inside a word, or a word of accents alone.
_ACCENT, _LETTER = r"[^\x00-\x7f]", r"[A-Za-z\x80-\uffff]"
_GARBLED = re.compile(rf"[³¥£¼½¾ºª][a-z]|{_ACCENT}{{5}}|(?<!{_LETTER}){_ACCENT}{{2,}}(?!{_LETTER})")
_CELL = re.compile(rb"[^\r\n\t,;]*")
_SAMPLE_BYTES = 100_000


def decode(content: bytes, encoding: str | None) -> str:
    """Decode by the given encoding, by the file's own mark, or by what fits."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding must name one, such as 'cp1252', not {encoding!r}.") from None
    except UnicodeDecodeError as error:
        if encoding or _mostly_utf8(content):
            line = content[: error.start].decode(error.encoding, "replace").count("\n") + 1
            raise DataError(
                f"Line {line} is not valid {encoding or 'utf-8'}. The file may be cut short or mix "
                "encodings. Correct it, or pass the right encoding=."
            ) from None
        text = _decode_code_page(content)
    # Old programs end a file with Ctrl-Z, and loggers pad one with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    _refuse_zeros(text)
    return composed(text)


def _refuse_zeros(text: str) -> None:
    if (first := text.find("\x00")) >= 0:
        line = text.count("\n", 0, first) + 1
        raise DataError(
            f"Line {line} has a zero byte, so the file is damaged or is not text, an xlsx workbook "
            "or Parquet. Export it again as CSV, or pass encoding=."
        )


def _marked_encoding(content: bytes) -> str | None:
    """Recognise a byte-order mark, or the zero bytes that UTF-16 puts beside each digit."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096].rstrip(b"\x00")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 10 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _mostly_utf8(content: bytes) -> bool:
    """Tell damaged UTF-8 from a code page, whose bytes seldom form valid sequences."""
    text = content.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - broken
    return valid >= 3 * broken


def _decode_code_page(content: bytes) -> str:
    """Decode by the likeliest Windows code page, and say so unless the likely ones agree."""
    _refuse_zeros(content.decode("latin-1").rstrip("\x00"))
    # Digits say nothing about the language, and would drown the few words that do.
    lines = b"\n".join(line for line in content.splitlines() if not line.isascii())
    cells = dict.fromkeys(cell for cell in _CELL.findall(lines) if not cell.isascii())
    sample = b" ".join(cells)
    # The detector is unreliable on a few accented words, the commonest case of all.
    latin = [page for page, alphabets in _ALPHABETS.items() if _fits(sample, page, alphabets)]
    if latin:
        encoding = latin[0]
    elif _fits(sample, "cp1252", ["".join(_ALPHABETS["cp1252"])]):  # names from several countries
        encoding = "cp1252"
    else:
        encoding = _detect(sample)
    text = decode(content, encoding)
    if encoding != "cp1252" or len({sample.decode(page) for page in latin}) != 1:
        example = next(iter(cells)).decode(encoding, "replace").strip()
        warn(
            f"The file does not state its encoding. It was read as {encoding}, which gives "
            f"{excerpt(example)}. Pass encoding={encoding!r} to confirm, or the right one.",
            DataWarning,
        )
    return text


def _fits(sample: bytes, page: str, alphabets: list[str]) -> bool:
    """Tell whether a code page gives plausible words in one of the alphabets."""
    text = sample.decode(page, "replace")
    letters = {letter for letter in text.lower() if not letter.isascii()} - _SYMBOLS
    one_language = any(letters <= set(alphabet) for alphabet in alphabets)
    return one_language and not _GARBLED.search(text)


def _detect(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    if len(sample) > _SAMPLE_BYTES:
        sample = sample[:_SAMPLE_BYTES].rpartition(b" ")[0]
    # The detector weighs languages only in texts of some length.
    repeated = b" ".join([sample] * (1 + 500 // (len(sample) + 1)))
    # Words in Latin script have more plain letters than accented ones.
    is_latin = len(re.findall(rb"[A-Za-z]", sample)) > 2 * len(re.findall(rb"[\x80-\xff]", sample))
    pages = [*_ALPHABETS] if is_latin else [*_OTHER_SCRIPTS, *_ALPHABETS]
    matches = from_bytes(repeated, cp_isolation=pages, threshold=0.5)
    best = matches.best()
    if best is None:
        raise DataError(
            "The file is not UTF-8, and its encoding could not be told. Pass encoding=, such as "
            "'cp1252' (Western Europe), 'cp1250' (Central Europe) or 'cp850' (DOS)."
        )
    return best.encoding
