"""A tiny ARPA file, and its variants: harmless, odd and bad."""

import bz2
import gzip
import lzma

from lmcore.text.compression import compressing

CLEAN = """\\data\\
ngram 1=5
ngram 2=3

\\1-grams:
-2.5\t<unk>
-99\t<s>\t-0.5
-1.25\t</s>
-0.75\tcafé\t-0.25
-1.5\tb\t-0.125

\\2-grams:
-0.375\t<s> café
-0.625\tcafé b
-0.875\tb </s>

\\end\\
"""
TEXT, SCORES = "café b café zz", [-0.375, -0.625, -0.875, -2.75, -1.25]


def zstd(content, tmp_path):
    with (tmp_path / "z").open("wb") as file, compressing(file, ".zst") as writer:
        writer.write(content)
    return (tmp_path / "z").read_bytes()


SAME = {
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(CLEAN[:50].encode()) + gzip.compress(CLEAN[50:].encode()),
    "gzip twice": gzip.compress(gzip.compress(CLEAN.encode())),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz of UTF-16": lzma.compress(CLEAN.encode("utf-16")),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32")},
    **{name: CLEAN.encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-be")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace("\t", " "),
    "padding": CLEAN.replace("\n", " \t\n  ").replace("\t", " \t ").replace("=", " = "),
    "blank lines": CLEAN.replace("\n", "\n\n \n"),
    "no blank lines": CLEAN.replace("\n\n", "\n"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(".", ","),
    "exponents": CLEAN.replace("-0.375", "-3.75E-001").replace("-0.625", "-.00625e+2"),
    "text after the end": CLEAN + "-1\tnot an n-gram\n\\3-grams:\n",
    "preamble": "Made by hand.\n\\data\\\nis the mark, then\n\\1-grams:\np w\n\\end\\\n" + CLEAN,
    "empty section": CLEAN.replace("2=3", "2=3\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
    "<UNK>": CLEAN.replace("<unk>", "<UNK>"),
}


ODD = {
    "no unknown": (
        CLEAN.replace("-2.5\t<unk>\n", "").replace("1=5", "1=4"),
        "no <unk>",
        [*SCORES[:3], -100.25, -1.25],
    ),
    "no <s>": (CLEAN.replace("<s>", "s"), "no <s>", [-0.75, *SCORES[1:]]),
    "no </s>": (CLEAN.replace("</s>", "s"), "no </s>", [*SCORES[:4], -2.5]),
    "positive": (
        CLEAN.replace("-0.375", "0.375").replace("-0.625", "+inf"),
        "2 n-grams with a positive log probability, read as 0 (first at line 13)",
        [0, 0, *SCORES[2:]],
    ),
    "top backoff": (CLEAN.replace("café b", "café b\t-5"), "1 backoff on the top order", SCORES),
    "twice": (
        CLEAN.replace("1=5\nngram 2=3", "1=6\nngram 2=4")
        .replace("\n\n\\2", "\n-9\tcafé\t-9\n\n\\2")
        .replace("\n\n\\end", "\n-9\tcafé b\n\\end"),
        "2 duplicate n-grams",
        SCORES,
    ),
    "wrong counts": (CLEAN.replace("2=3", f"2={10**20}"), "2-grams declared, 3 found", SCORES),
    "undeclared order": (CLEAN.replace("ngram 2=3\n", ""), "0 2-grams declared", SCORES),
    "no end": (CLEAN.replace("\\end\\", ""), "no `\\end\\`", SCORES),
}


BAD = {
    "cut between lines": (CLEAN[: CLEAN.index("-0.875")], ":14: the file is cut short"),
    "cut in a line": (CLEAN[: CLEAN.index("é b")], ":14: the file is cut short"),
    "cut in a word": (CLEAN[: CLEAN.rindex("s>")], ":15: the file is cut short"),
    "cut in the header": (CLEAN[:22], ":3: the file is cut short"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-6], "gzip data is cut short"),
    "bad gzip checksum": (gzip.compress(CLEAN.encode())[:-8] + bytes(8), "gzip data is damaged"),
    "NaN": (CLEAN.replace("-0.625", "-nan"), ":14: the probability is NaN"),
    "NaN backoff": (CLEAN.replace("-0.25", "NaN"), ":9: the backoff is NaN"),
    "infinite backoff": (CLEAN.replace("-0.25", "inf"), ":9: the backoff 'inf' is above"),
    "not a number": (CLEAN.replace("-0.625", "-0.6.2"), ":14: the probability '-0.6.2' is not"),
    "no unigram": (CLEAN.replace("café b", "café c"), ":14: the word 'c' is not among"),
    "too few words": (CLEAN.replace("café b", "café"), ":14: a 2-gram line holds"),
    "too many words": (CLEAN.replace("café b", "café b b"), ":14: .* a word too many"),
    "sections out of order": (CLEAN.replace("\\2-grams", "\\1-grams"), ":12: .* out of order"),
    "order 33": (CLEAN.replace("ngram 2", "ngram 33"), ":3: order 33 is out of range"),
    "no header": (CLEAN[CLEAN.index("\\1-") :], ":1: the n-grams start, but no"),
    "no unigrams": ("\\data\\\nngram 1=0\n\\1-grams:\n\\end\\\n", "no unigrams"),
    "iARPA": ("iARPA\n\n" + CLEAN, "iARPA.*compile-lm"),
    "LFS": ("version https://git-lfs.example/spec/v1\noid sha256:0\n", "Git LFS pointer"),
    "HTML": ("\n<!DOCTYPE html>\n<html><pre>\n" + CLEAN, "HTML page"),
    "zip": (b"PK\x03\x04" + CLEAN.encode(), "zip archive"),
    "empty": ("", "is empty"),
    "prose": ("Just some text.\n", "not a language model"),
}
