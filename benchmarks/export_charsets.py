"""How often the code page of old tags is detected, on phrases from Debian's translations.

python -m benchmarks.export_charsets

It needs the packages iso-codes and libgtk2.0-common. A file is three short phrases, of which a
folder's files share two, as they would an artist and an album.
"""

import argparse
import gettext
import random
from collections import Counter
from contextlib import suppress

from earmark.charsets import guess_encodings
from earmark.tables import print_table

LANGUAGES = {
    "cp1252": "fr de es pt it sv fi is da nl",
    "cp1250": "pl cs hu hr",
    "cp1254": "tr",
    "cp1257": "lt lv",
    "cp1251": "ru uk bg",
    "koi8-r": "ru",
    "cp1253": "el",
    "cp1255": "he",
    "cp1256": "ar",
    "cp874": "th",
    "gbk": "zh_CN",
    "big5": "zh_TW",
    "cp932": "ja",
    "cp949": "ko",
}
FOLDERS = {1: 300, 10: 60}  # how many are drawn, by their number of files


def phrases(language: str, page: str) -> list[bytes]:
    found = set()
    for domain in ("gtk20", "iso_3166-1"):
        with suppress(OSError):
            translation = gettext.translation(domain, "/usr/share/locale", [language])
            for text in vars(translation)["_catalog"].values():
                with suppress(UnicodeError):
                    if 2 < len(text) < 40 and not set(text) & set("%_\n<|"):
                        found.add(text.encode(page))
    return sorted(found)


def shares(page: str, size: int, rng: random.Random) -> list[str]:
    """Of the files that are not plain ASCII: those read rightly, and wrongly with no warning."""
    pools = [phrases(language, page) for language in LANGUAGES[page].split()]
    counts: Counter[str] = Counter()
    for _ in range(FOLDERS[size]):
        pool = rng.choice(pools)
        common = rng.sample(pool, 2)
        files = [b"\n".join([rng.choice(pool), *common]) for _ in range(size)]
        for file, guess in zip(files, guess_encodings(files), strict=True):
            if not file.isascii():
                is_right = file.decode(guess.encoding, "replace") == file.decode(page)
                counts["right" if is_right else "silent" if guess.is_sure else "warned"] += 1
    return [f"{counts[kind] / counts.total():.1%}" for kind in ("right", "silent")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    rng = random.Random(parser.parse_args().seed)
    header = ["code page", "lone file: right", "wrong, unsaid", "ten files: right", "wrong, unsaid"]
    rows = [[page, *shares(page, 1, rng), *shares(page, 10, rng)] for page in LANGUAGES]
    print_table(header, rows, markdown=True)


if __name__ == "__main__":
    main()
