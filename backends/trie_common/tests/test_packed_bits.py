"""The bit arrays, against Python's own integers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lmcore.spill import Workspace
from lmcore_packed.bit_tape import BitTape
from lmcore_packed.bits import drop_ones_by_halves
from lmcore_packed.fields import PADDING, Field, bit_array, record_fields


@st.composite
def records(draw):
    widths = draw(st.lists(st.integers(0, 32), min_size=1, max_size=4))
    fields = [st.just((1 << w) - 1) | st.integers(0, (1 << w) - 1) for w in widths]
    return widths, draw(st.lists(st.tuples(*fields), max_size=20))


@given(records(), st.integers(0, 20))
def test_fields_are_packed_without_gaps_and_read_back(drawn, split):
    widths, rows = drawn
    array, fields = bit_array(len(rows) * sum(widths)), record_fields(*widths)
    columns = [np.array([row[k] for row in rows], np.uint32) for k in range(len(widths))]
    for field, column in zip(fields, columns, strict=True):
        field.write(array, column[split:], split)
        field.write(array, column[:split])
    naive = 0
    for row in reversed(rows):
        for value, width in zip(reversed(row), reversed(widths), strict=True):
            naive = (naive << width) | value
    assert int.from_bytes(array.tobytes(), "little") == naive
    assert len(array) <= len(rows) * sum(widths) / 8 + PADDING
    for field, column in zip(fields, columns, strict=True):
        assert field.read(array, len(rows)).tolist() == column.tolist()


@pytest.mark.parametrize("border", [1 << 31, 1 << 32, 1 << 35], ids=["2^31", "2^32", "4 GiB"])
@pytest.mark.parametrize("width", [1, 19, 32])
def test_fields_across_a_distant_bit(border, width, tmp_path):
    array = np.memmap(tmp_path / "sparse", np.uint8, "w+", shape=border // 8 + 4096)
    field = Field(3, width, width + 6)
    first = border // field.stride - 50
    values = np.random.default_rng(width).integers(0, 1 << width, 100, np.uint32)
    field.write(array, values, first)
    assert field.read(array, 100, first).tolist() == values.tolist()
    place = field.offset + first * field.stride
    written = int.from_bytes(array[place // 8 :].tobytes(), "little") >> (place % 8)
    assert written == sum(value << (k * field.stride) for k, value in enumerate(values.tolist()))
    assert not array[:4096].any()
    (tmp_path / "sparse").unlink()


@given(st.lists(st.text("01", max_size=150) | st.integers(0, 200).map(lambda ones: "1" * ones)))
def test_parts_of_a_bit_tape_lie_end_to_end(parts):
    def packed(digits):
        array = bit_array(len(digits))
        Field(0, 1, 1).write(array, np.array(list(digits), np.uint32))
        return array

    tape = BitTape(Workspace.in_memory(), 100)
    for part in parts:
        tape.append(packed(part), len(part))
    assert tape.finished()[:].tolist() == packed("".join(parts)).tolist()


@given(st.sets(st.integers(0, 63), min_size=1))
def test_the_portable_select(places):
    ordered = sorted(places)
    with pytest.MonkeyPatch.context() as patch:  # as plain Python, whatever this CPU would run
        patch.setattr("lmcore_packed.bits.count_ones", int.bit_count)
        for rank in range(len(ordered)):
            rest = drop_ones_by_halves(sum(1 << place for place in ordered), rank)
            assert rest == sum(1 << place for place in ordered[rank:])
