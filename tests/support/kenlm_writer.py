"""A plain writer of KenLM's binary formats, for tests. It shares no code with the reader."""

import bisect
import random
import struct
from dataclasses import dataclass

import numpy as np

from lmcore_conformance.models import generated
from lmcore_conformance.oracle import Oracle

MASK = 2**64 - 1
SIGN = 1 << 31
FIRST_LINE = b"mmap lm http://kheafield.com/code format version 5\n".ljust(56, b"\0")
WORDS = ("a", "b", "ab", "é", "日本", "8_bytes!", "c", "w" * 300, "-1", "ba")


@dataclass(frozen=True)
class Form:
    """The choices of build_binary."""

    trie: bool = False
    array: int | None = None  # -a
    bits: tuple[int, int] | None = None  # -q and -b
    words: bool = True  # not -v
    multiplier: float = 1.5  # -p
    staggered: bool = False  # each order has its own bins, so a blank's value can move

    @property
    def arguments(self):
        flags = ["-p", str(self.multiplier)] + ["-v"] * (not self.words)
        flags += [] if self.array is None else ["-a", str(self.array)]
        flags += ["-q", str(self.bits[0]), "-b", str(self.bits[1])] if self.bits else []
        return [*flags, "trie" if self.trie else "probing"]

    def __str__(self):
        return "".join(self.arguments[2 * self.trie :])


PROBING, TRIE, SMALLEST = Form(), Form(True), Form(True, 255, (5, 3))
STAGGERED = Form(True, 255, (5, 3), staggered=True)
FORMS = [
    *(PROBING, Form(words=False, multiplier=1.05), TRIE, Form(True, 2), Form(True, 0)),
    *(Form(True, None, (11, 4)), SMALLEST, Form(True, 64, (3, 9), words=False)),
]


def murmur(word):
    factor = 0xC6A4A7935BD1E995
    state = (len(word) * factor) & MASK
    for start in range(0, len(word), 8):
        chunk = int.from_bytes(word[start : start + 8], "little")
        if start + 8 <= len(word):
            chunk = (chunk * factor) & MASK
            chunk = ((chunk ^ (chunk >> 47)) * factor) & MASK
        state = ((state ^ chunk) * factor) & MASK
    state = ((state ^ (state >> 47)) * factor) & MASK
    return state ^ (state >> 47)


def case(seed, order, *, pruned=False, specials=("<unk>", "<s>", "</s>"), words=WORDS, size=8):
    """A model that KenLM accepts (every context is listed), and sentences for it.

    If it is pruned, suffixes may be missing. Backoffs are not positive, so neither is a blank.
    """
    full, sentences = generated(seed, order, (*words, *specials), sentences=size, listed=1)
    rng, entries = random.Random(seed), {}
    for ngram in sorted(full.listed, key=len):
        if len(ngram) == 1 or (ngram[:-1] in entries and not (pruned and rng.random() < 0.2)):
            prob, backoff = (float(np.float32(-scale * rng.random())) for scale in (5, 2))
            entries[ngram] = prob, backoff * (len(ngram) < order and rng.random() < 0.7)
    return Oracle(order, entries), sentences


def with_blanks(oracle):
    """The model with every missing suffix listed, at the score that backing off gives it."""
    entries = dict(oracle.entries)
    for ngram in oracle.entries:
        for suffix in (ngram[start:] for start in range(1, len(ngram))):
            entries.setdefault(suffix, (oracle.token(suffix[:-1], suffix[-1]).log10, 0.0))
    return Oracle(oracle.order, entries)


def write(path, oracle, form, *, unmarked=(), twice=()):
    """Write a model, and return the oracle of what the file holds.

    `unmarked` contexts are not marked as such. The words in `twice` get a second, unused id.
    """
    writer = _Writer(oracle, form, unmarked, twice)
    path.write_bytes(writer.content())
    return Oracle(oracle.order, writer.entries)


def _bits(value):
    return int(np.float32(value).view(np.uint32))


def _packed(records):
    """Records of (value, width) fields, lowest bit first, and eight bytes of padding."""
    digits = "".join(f"{v:0{w}b}"[::-1] for record in records for v, w in record if w)
    return int(digits[::-1] or "0", 2).to_bytes((len(digits) + 7) // 8 + 8, "little")


class _Writer:
    def __init__(self, oracle, form, unmarked, twice):
        self.form, self.order = form, oracle.order
        self.entries = with_blanks(oracle).entries
        self.marked = {ngram[:-1] for ngram in self.entries} - set(unmarked)
        self.marked |= set() if ("<unk>",) in oracle.listed else {("<unk>",)}
        words = [word for word in oracle.words if word != "<unk>"] + list(twice)
        self.hashes = {word: murmur(word.encode()) for word in words}
        self.words = ["<unk>", *(sorted(words, key=self.hashes.get) if form.trie else words)]
        self.ids = {word: id for id, word in reversed(list(enumerate(self.words)))}
        self.levels = [[(word,) for word in self.words]] + [
            sorted((ngram for ngram in self.entries if len(ngram) == n), key=self.path)
            for n in range(2, self.order + 1)
        ]
        self.counts = [len(level) for level in self.levels]
        if not form.trie and ("<unk>",) not in oracle.listed:
            self.counts[0] -= 1

    def path(self, ngram):
        return [self.ids[word] for word in reversed(ngram)]

    def backoff(self, ngram):
        return self.entries[ngram][1] or (0.0 if ngram in self.marked else -0.0)

    def content(self):
        form = self.form
        kind = form.trie * (2 + bool(form.bits) + 2 * (form.array is not None))
        out = bytearray(FIRST_LINE + struct.pack("<3f3IQ", 0, 1, -0.5, 1, 2**32 - 1, 0, 1))
        out += struct.pack("<B3xfIB3xI", self.order, form.multiplier, kind, form.words, form.trie)
        out += struct.pack(f"<{self.order}Q4x", *self.counts)
        (self.add_trie if form.trie else self.add_tables)(out)
        return bytes(out) + b"".join(word.encode() + b"\0" for word in self.words) * form.words

    def table(self, count, size, items):
        product = np.float32(self.form.multiplier) * np.float32(count)
        slots = [bytes(size)] * max(count + 1, int(product))
        for key, value in items:
            slot = key % len(slots)
            while any(slots[slot]):
                slot = (slot + 1) % len(slots)
            slots[slot] = (struct.pack("<Q", key) + value)[:size]
        return b"".join(slots)

    def add_tables(self, out):
        suffixes = {ngram[1:] for ngram in self.entries}

        def value(ngram):
            prob = (_bits(self.entries[ngram][0]) & ~SIGN) | (SIGN * (ngram not in suffixes))
            return struct.pack("<If", prob, self.backoff(ngram))

        def key(ngram):
            state, *older = self.path(ngram)
            for id in older:
                state = ((state * 8978948897894561157) ^ ((id + 1) * 17894857484156487943)) & MASK
            return state

        words = [(self.hashes[w], struct.pack("<I", id)) for id, w in enumerate(self.words) if id]
        out += struct.pack("<II", 0, len(self.words)) + self.table(self.counts[0], 12, words)
        out += b"".join(map(value, self.levels[0])).ljust(8 * self.counts[0] + 8, b"\0")
        for n, level in enumerate(self.levels[1:], 2):
            items = [(key(ngram), value(ngram)) for ngram in level]
            out += self.table(len(level), 12 if n == self.order else 16, items)

    def pointers(self, n):
        parents = [self.path(ngram[1:]) for ngram in self.levels[n]]
        own = (
            [[id] for id in range(len(self.words))]
            if n == 1
            else map(self.path, self.levels[n - 1])
        )
        return [*(bisect.bisect_left(parents, path) for path in own), len(parents)]

    def add_trie(self, out):
        hashes = [self.hashes[word] for word in self.words[1:]]
        out += struct.pack(f"<{len(hashes) + 1}Q8x", len(hashes), *hashes)
        out += struct.pack("<3B5x", 2, *self.form.bits) if self.form.bits else b""
        values = [self.value_fields(n, out) for n in range(2, self.order + 1)]
        weights = [(self.entries[word][0], self.backoff(word)) for word in self.levels[0]]
        for pair, pointer in zip([*weights, (0, 0)], self.pointers(1), strict=True):
            out += struct.pack("<ffQ", *pair, pointer)
        out += bytes(16)
        for n, fields in enumerate(values, 2):
            words = [*(self.ids[ngram[0]] for ngram in self.levels[n - 1]), 0]
            pointers = self.pointer_fields(n, out) if n < self.order else [(0, 0)] * len(words)
            records = zip(words, fields, pointers, strict=True)
            out += _packed([(w, len(self.words).bit_length()), *f, p] for w, f, p in records)

    def value_fields(self, n, out):
        """The fields of each record and of the spare one. Any bins are added to `out`."""
        level, top = self.levels[n - 1], n == self.order
        probs, backoffs = [self.entries[g][0] for g in level], list(map(self.backoff, level))
        if not self.form.bits:
            pairs = zip([*probs, 0], [*backoffs, 0], strict=True)
            return [[(_bits(p) & ~SIGN, 31), (_bits(b), 32 * (not top))] for p, b in pairs]
        prob_bits, backoff_bits = self.form.bits
        prob_bins = np.linspace(-12 - self.form.staggered * n / 8, 0, 2**prob_bits, dtype="<f4")
        backoff_bins = np.array([-0.0, 0.0, *np.linspace(-2, -0.1, 2**backoff_bits - 2)], "<f4")
        out += prob_bins.tobytes() + backoff_bins.tobytes() * (not top)
        fields = []
        for ngram, prob, backoff in zip(level, probs, backoffs, strict=True):
            p = int(abs(prob_bins - prob).argmin())
            b = (
                2 + int(abs(backoff_bins[2:] - backoff).argmin())
                if backoff
                else int(not _bits(backoff))
            )
            self.entries[ngram] = float(prob_bins[p]), float(backoff_bins[b])
            fields.append([(b, backoff_bits * (not top)), (p, prob_bits)])
        return [*fields, [(0, backoff_bits * (not top)), (0, prob_bits)]]

    def pointer_fields(self, n, out):
        """The low bits of each pointer. With -a, the high ones are added to `out`."""
        pointers = self.pointers(n)
        whole = low = pointers[-1].bit_length()
        if self.form.array is not None:
            sizes = {
                bits: len(pointers) * bits + 64 * (pointers[-1] >> bits)
                for bits in range(whole, max(whole - self.form.array, 0) - 1, -1)
            }
            low = min(sizes, key=sizes.get)
            highs = range((pointers[-1] >> low) + 1)
            firsts = [bisect.bisect_left(pointers, high << low) for high in highs]
            part = bytes([0, self.form.array]).ljust(8 + -len(out) % 8, b"\0")
            out += (part + struct.pack(f"<{len(firsts)}Q", *firsts)).ljust(
                8 * len(firsts) + 15, b"\0"
            )
        return [(pointer % 2**low, low) for pointer in pointers]
