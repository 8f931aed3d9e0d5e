"""A damaged program either runs or is refused with an LMError."""

import os
import random

from lmcore import LMError
from lmcore_regex_pda import Machine

PROGRAM = rb"""
" a"/" si \"\x00" output 12  # a literal
^[a-z[:digit:]]+/(\.|"--"){1,3}$  span
<INITIAL,A>\(  push A
<A>(\)|\n)+  pop output 3
.?x*/[^a]*  span, halt
"""
SIGNS = b'"\\/()[]{}|*+?^$<>,-#\n 09ax\xff\0'


def test_mutated_programs():
    rng, outcomes = random.Random(0), set()
    for _ in range(600 * int(os.environ.get("FUZZ_SCALE", "1"))):
        program = bytearray(PROGRAM)
        for _ in range(rng.randint(1, 3)):
            place = rng.randrange(len(program))
            program[place : place + rng.randrange(3)] = rng.choices(SIGNS, k=rng.randrange(3))
        texts = [bytes(rng.choices(b"a si().-\n\0x", k=rng.randrange(30))) for _ in range(3)]
        try:
            found = Machine(bytes(program), rng.choice(["greedy", "all"])).run_batch(texts)
        except LMError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
        else:
            assert found.end.max(initial=0) <= max(map(len, texts))
            outcomes.add("ran")
    assert outcomes == {"ran", "refused"}
