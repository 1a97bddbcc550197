"""From a file's bytes to its text."""

import codecs
import io
import re

from bayesmaze._core.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WESTERN_ALPHABETS = (
    "àâæçéèêëîïôœùûüÿ",  # French
    "äöüßé",  # German
    "áéíñóúü",  # Spanish
    "áàâãçéêíóôõú",  # Portuguese
    "àèéìòù",  # Italian
    "åäæéöø",  # Nordic
)
# Alphabets of cp1250, as they appear when mistaken for cp1252.
_CENTRAL_ALPHABETS = tuple(
    alphabet.encode("cp1250").decode("cp1252")
    for alphabet in ("áäčďéěíňóôřšúůýž", "ćęńóś", "áéíóöőúüű", "ăâî", "čćšž")
)
_WESTERN_LETTERS = frozenset("".join(_WESTERN_ALPHABETS))
_SIGNS = frozenset("\xa0€°µ±×·–—‘’“”…®™‰")
_ACCENTED_WORD = re.compile(r"(?<![A-Za-z])[A-Za-z]*+[^\x00-\x7f][A-Za-z\x80-\U0010ffff]*")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a]")
_SAMPLE = 4096


def decode(raw: bytes, encoding: str | None) -> str:
    """Decode by the given encoding, or by the one that the bytes show."""
    declared = encoding or _unicode_encoding(raw)
    if not declared:
        _check_is_text(raw[:_SAMPLE].decode("latin-1"))
    try:
        text = raw.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        if declared or not _is_western(raw):
            raise _undecodable(raw, error.start, declared or "utf-8") from None
        text = raw.decode("cp1252")
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = io.IncrementalNewlineDecoder(None, translate=True).decode(text, final=True)
    _check_is_text(text)
    return text


def _unicode_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit and separator.
    even, odd = raw[:_SAMPLE:2], raw[1:_SAMPLE:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 10:
            return encoding
    return None


def _is_western(raw: bytes) -> bool:
    """Whether cp1252 gives words that a Western European language could hold."""
    if not raw.decode("utf-8", "ignore").isascii():
        return False  # Part of it is UTF-8, which cp1252 would garble.
    letters: set[str] = set()
    for word in set(_ACCENTED_WORD.findall(raw.decode("cp1252", "replace"))):
        # £, ² and ³ are signs at a word's edge, and Polish letters elsewhere.
        word = re.sub(r"^£$|(?<=m)[²³]$", "", word)
        accented = [c.lower() for c in word if not c.isascii() and c not in _SIGNS]
        if len(accented) > len(word) * 2 / 3 and word != "à":
            return False  # Other scripts come out as runs of accented letters.
        letters.update(accented)
    if any(letters.issubset(alphabet) for alphabet in _WESTERN_ALPHABETS):
        return True
    return letters <= _WESTERN_LETTERS and not any(map(letters.issubset, _CENTRAL_ALPHABETS))


def _check_is_text(text: str) -> None:
    found = _CONTROL.search(text, 0, _SAMPLE)
    position = found.start() if found else text.find("\0")
    if position >= 0:
        line = text.count("\n", 0, position) + 1
        raise InputError(
            f"line {line} holds the control character {text[position]!r}, so the file is binary "
            "or damaged. Export the table again as CSV."
        )


def _undecodable(raw: bytes, position: int, encoding: str) -> InputError:
    lines = re.split(r"\r\n?|\n", raw[:position].decode(encoding, "replace"))
    value = lines[-1][-15:] + raw[position : position + 10].decode(encoding, "replace")
    return InputError(
        f"line {len(lines)} is not {encoding} text at {value.splitlines()[0]!r} (byte "
        f"{raw[position]:#04x}). Save the file as UTF-8, or name its code page: "
        "encoding='cp1252' (Western), 'cp1250' (Central European), 'cp1251' (Cyrillic), "
        "'cp932' (Japanese), 'gbk' (Chinese) and so on."
    )
