"""Which legacy code page some bytes are in.

A table may hold two or three such letters in all, which is too few for chardet or
charset-normalizer. So each page's reading is weighed by how common its characters are in the
languages that use it. The national standards already sort them into common and rare.
"""

import math
import re
from collections.abc import Callable

_ASCII = 1 / 30  # the chance of one given letter; the other chances are on the same scale
_UNLIKELY = 1e-8  # a character outside the language's standard set
_SAMPLE = 2000  # words


def likeliest_page(data: bytes) -> str:
    words = re.findall(rb"[^\s,;]*[\x80-\xff][^\s,;]*", data[: 2**22]) or [data[-_SAMPLE:]]
    sample = b" ".join(list(dict.fromkeys(words))[:_SAMPLE])

    def log_likelihood(page: str) -> float:
        usage, chance = _PAGES[page]
        text = f" {sample.decode(page, 'replace')} "
        odds = (
            _ASCII if c.isascii() else _sign(c, before) or chance(c, before, after)
            for before, c, after in zip(text, text[1:], text[2:], strict=False)
        )
        return math.log(usage) + sum(map(math.log, odds))

    return max(_PAGES, key=log_likelihood)


def _sign(letter: str, before: str) -> float | None:
    if letter == "°":
        return 0.5 if before.isdigit() or before in "([_ " else 1e-4
    return _SIGNS.get(letter)


def _is_latin(letter: str) -> bool:
    return letter.isascii() and letter.isalpha()


def _latin(accented: str) -> Callable[[str, str, str], float]:
    def chance(letter: str, before: str, after: str) -> float:
        if letter.lower() not in accented:
            return 1e-5
        in_a_word = _is_latin(before) or _is_latin(after)
        return (1e-2 if in_a_word else 5e-4) * (
            1 if letter.islower() else 0.01 if before.islower() else 0.2
        )

    return chance


def _cyrillic(letter: str, before: str, after: str) -> float:
    if not re.fullmatch("[а-яёіїє]", letter.lower()):
        return 1e-5
    mixed = _is_latin(before) or _is_latin(after) or (letter.isupper() and before.islower())
    return 1e-5 if mixed else 3e-2 if letter.islower() else 6e-3


def _code(letter: str, page: str) -> int:
    return int.from_bytes(letter.encode(page, "ignore"))


def _korean(letter: str, *_: str) -> float:
    if not 0xB0A1 <= _code(letter, "euc_kr") <= 0xC8FE:
        return _UNLIKELY
    initial, rest = divmod(ord(letter) - ord("가"), 21 * 28)
    # Most syllables start with a plain consonant, and end in a vowel or in ㄱ ㄴ ㄹ ㅁ ㅂ ㅇ.
    common = initial not in (1, 4, 8, 10, 13) and rest % 28 in (0, 1, 4, 8, 16, 17, 21)
    return 9e-4 if common else 4e-5


def _ideographs(page: str, *levels: tuple[int, int, float]) -> Callable[[str, str, str], float]:
    def chance(letter: str, *_: str) -> float:
        code = _code(letter, page)
        return next((odds for first, last, odds in levels if first <= code <= last), _UNLIKELY)

    return chance


_SIGNS = {"±": 2e-2, "\xa0": 1e-3, "–": 1e-3, "’": 1e-3, "\ufffd": 1e-20}
_WESTERN = _latin("àáâãäåæçèéêëíîïñóôõöøúùûüßœ")
_PAGES: dict[str, tuple[float, Callable[[str, str, str], float]]] = {  # with how much each is used
    "cp1252": (1, _WESTERN),
    "cp850": (0.05, _WESTERN),
    "mac_roman": (0.05, _WESTERN),
    "cp1250": (0.2, _latin("áäčćďéěęíłńňóöőřšśťúůüűýžźżąăâîşţ")),
    "cp1251": (0.5, _cyrillic),
    "cp949": (1, _korean),
    "gbk": (
        1,
        _ideographs(
            "gb2312", (0xB0A1, 0xD7F9, 2.6e-4), (0xA1A1, 0xA3FE, 1e-4), (0xD8A1, 0xF7FE, 5e-6)
        ),
    ),
    "cp932": (
        1,
        _ideographs(
            "cp932",
            (0x8140, 0x8396, 1e-3),
            (0x889F, 0x9872, 2e-4),
            (0x989F, 0xEAA4, 5e-6),
            (0xA6, 0xDF, 1e-4),
        ),
    ),
    "cp950": (0.3, _ideographs("big5", (0xA140, 0xC67E, 1.8e-4), (0xC940, 0xF9D5, 2e-6))),
}
