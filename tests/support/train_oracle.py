"""Kneser-Ney and Witten-Bell with dictionaries, and what the tests of `train` and others share."""

import gzip
import itertools
import math
import random
import resource
import subprocess
import sys
from collections import Counter, defaultdict

LMCORE = (sys.executable, "-m", "lmcore")
SPECIAL = "<unk>", "<s>", "</s>"


def zipf_lines(seed, count, words=300, longest=12):
    chance = random.Random(seed)
    names = [f"w{rank}" for rank in range(words)]
    weights = list(itertools.accumulate(1 / (rank + 1) ** 1.2 for rank in range(words)))
    return [
        " ".join(chance.choices(names, cum_weights=weights, k=chance.randint(0, longest)))
        for _ in range(count)
    ]


PEAK = """
import sys
from lmcore.cli.main import run
status = run(sys.argv[1:])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""


def peak_bytes(*arguments):
    """The resident size that a command reaches."""
    command = [sys.executable, "-c", PEAK, *map(str, arguments)]
    return int(subprocess.run(command, capture_output=True, check=True).stdout) << 10


def run_with_file_limit(size, *arguments):
    """Run a command for which the disk is full once a file has this size."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    command = [*LMCORE, *map(str, arguments)]
    return subprocess.run(command, preexec_fn=limit, capture_output=True, text=True, timeout=120)


def arpa_values(path):
    """{words: (log10 probability, log10 backoff)}"""
    content = path.read_bytes()
    content = gzip.decompress(content) if path.suffix == ".gz" else content
    rows = [line.split("\t") for line in content.decode(errors="surrogateescape").split("\n")]
    return {
        tuple(row[1].split(" ")): (float(row[0]), float(row[2]) if row[2:] else 0.0)
        for row in rows
        if row[1:]
    }


def assert_close(ours, theirs, tolerance=1e-5):
    assert ours.keys() == theirs.keys()
    errors = (abs(a - b) for key in ours for a, b in zip(ours[key], theirs[key], strict=True))
    assert max(errors) < tolerance


def discounts(counts):
    seen = Counter(counts)
    if seen[1] and seen[2] and seen[3]:
        ratio = seen[1] / (seen[1] + 2 * seen[2])
        found = [k - (k + 1) * ratio * seen[k + 1] / seen[k] for k in (1, 2, 3)]
        if min(found) > 1e-9:
            return [0, *found]
    return [0, 0.5, 1, 1.5]


def occurrences(lines, order):
    sentences = [("<s>", *line.split(), "</s>") for line in lines]
    seen = Counter(
        words[start : start + n]
        for words in sentences
        for n in range(1, order + 1)
        for start in range(len(words) - n + 1)
    )
    del seen["<s>",]
    return sentences, seen


def keeping(seen, prune, vocab):
    def is_kept(gram):
        if gram in [(word,) for word in SPECIAL]:
            return True
        allowed = vocab is None or all(word in vocab or word in SPECIAL for word in gram)
        return allowed and seen[gram] > prune[min(len(gram), len(prune)) - 1]

    return is_kept


def witten_bell(lines, order, prune=(0,), vocab=None, uniform=True):
    """What `arpa_values` should give. Without `uniform`, unigrams are plain relative counts."""
    seen = occurrences(lines, order)[1]
    is_kept, families = keeping(seen, prune, vocab), defaultdict(list)
    if uniform:
        seen["<unk>",] += 0
    for gram in sorted(seen, key=len):
        families[gram[:-1]].append(gram)
    prob, backoff = {(): 1 / sum(map(is_kept, families[()]))}, {}
    for context, family in families.items():
        kinds = sum(seen[gram] > 0 for gram in family) if context or uniform else 0
        total = sum(seen[gram] for gram in family) + kinds
        own = {gram: seen[gram] / total for gram in family if is_kept(gram)}
        backoff[context] = 1 - sum(own.values())
        prob |= {g: share + backoff[context] * prob[g[1:]] for g, share in own.items()}
    prob["<s>",] = 1
    return {g: (math.log10(p), math.log10(backoff.get(g, 1))) for g, p in prob.items() if g}


def estimate(lines, order, prune=(0,), vocab=None):
    """What `arpa_values` should give."""
    sentences, seen = occurrences(lines, order)
    extensions = Counter(gram[1:] for gram in seen)
    count = {g: c if len(g) == order or g[0] == "<s>" else extensions[g] for g, c in seen.items()}

    is_kept = keeping(seen, prune, vocab)
    ids = {word: at for at, word in enumerate(dict.fromkeys(itertools.chain(SPECIAL, *sentences)))}
    last = max(seen, key=lambda gram: [ids[word] for word in reversed(gram)])
    tallied = count | {last[start:]: seen[last[start:]] for start in range(len(last))}  # as lmplz
    prob, backoff = {}, {}
    count.setdefault(("<unk>",), 0)
    prob[()] = 1 / sum(len(gram) == 1 and is_kept(gram) for gram in count)
    for n in range(1, order + 1):
        taken = discounts(c for gram, c in tallied.items() if len(gram) == n)
        families = defaultdict(list)
        for gram in (gram for gram in count if len(gram) == n):
            families[gram[:-1]].append(gram)
        for context, family in families.items():
            total = sum(count[gram] for gram in family)
            own = {g: (count[g] - taken[min(count[g], 3)]) / total for g in family if is_kept(g)}
            backoff[context] = 1 - sum(own.values())
            prob |= {g: share + backoff[context] * prob[g[1:]] for g, share in own.items()}
    prob["<s>",] = 1
    return {g: (math.log10(p), math.log10(backoff.get(g, 1))) for g, p in prob.items() if g}
