"""From a path to text: the one place that knows about sizes, encodings and line ends."""

import codecs
import contextlib
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from dosc_env.errors import DoscError, InputError

# UTF-32's marks come first, as one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp866", "mac_roman"),
    *("iso8859_2", "koi8_r", "cp932", "gbk", "cp949", "cp950", "latin_1"),
)
# Last comes UTF-8 in which an edit has left stray bytes.
_DECODINGS = (*((name, "strict") for name in ("utf-8", *_CODE_PAGES)), ("utf-8", "replace"))


def plain_name(name: str) -> str:
    """A name without the differences that people do not mean: case, spacing, accent encoding."""
    words = unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("-", " ")
    return "_".join(words.replace("\ufeff", "").replace("\u200b", "").split())


def _require_file(path: Path, megabytes: int) -> None:
    """Refuse what is not an ordinary file of at most this size, before reading any of it."""
    try:
        if not path.is_file():
            hint = ", and write it with forward slashes for backslashes"
            cure = "check its name and folder" + (hint if "\\" in path.as_posix() else "")
            raise InputError(f"There is no file {path}: {cure}.")
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if size > megabytes * 10**6:
        raise InputError(f"{path} has {size / 1e6:,.0f} MB, past the limit of {megabytes:,} MB.")


@contextlib.contextmanager
def unpacking(path: Path, megabytes: int, cure: str = "save it again") -> Iterator[None]:
    """Check a binary file's size, and turn any library's error in reading it into ours."""
    _require_file(path, megabytes)
    try:
        yield
    except DoscError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy, SciPy, h5py and openpyxl each have their own
        cause = f"{path} is not a readable {path.suffix} file ({error})"
        raise InputError(f"{cause}: {cure}.") from error


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:4096:2].count(0), raw[1:4096:2].count(0)
    if max(even, odd) > len(raw[:4096]) / 8:  # ASCII in UTF-16 has a zero in every other byte
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unmarked(raw: bytes, names: Sequence[str]) -> str:
    """UTF-8, or else the code page in which `names` occur. Numbers are the same in all of them."""
    fallback = None
    for encoding, errors in _DECODINGS:
        try:
            text = raw.decode(encoding, errors)
        except UnicodeDecodeError:
            continue
        top = plain_name(text[:100_000])
        if (encoding, errors) == _DECODINGS[0] or all(plain_name(name) in top for name in names):
            return text
        fallback = fallback or text
    return fallback or ""


def read_text(
    path: Path, megabytes: int, encoding: str | None = None, names: Sequence[str] = ()
) -> str:
    """The file's text, with "\\n" line ends."""
    _require_file(path, megabytes)
    try:
        raw = path.read_bytes()
        encoding = _evident_encoding(raw) or encoding
        text = raw.decode(encoding) if encoding else _unmarked(raw, names)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (UnicodeError, LookupError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding} ({error}): save it as UTF-8."
        ) from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path} is not a text file, or is damaged: line {line} has a NUL byte. "
            "Remove it, or export the file as text in UTF-8 or as .xlsx."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")
