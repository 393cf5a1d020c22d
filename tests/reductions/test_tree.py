from dataclasses import dataclass

from hypothesis import given
from hypothesis import strategies as st

from permsdask.reductions import tree


@dataclass(frozen=True)
class Brackets:
    """Records the shape of its merges."""

    shape: object

    def merge(self, later):
        return Brackets((self.shape, later.shape))

    def split(self):
        return self, None


def binary_tree(start, stop):
    half = 1 << (stop - start - 1).bit_length() >> 1
    return (binary_tree(start, start + half), binary_tree(start + half, stop)) if half else start


@given(st.lists(st.integers(1, 200), min_size=1, max_size=12))
def test_the_trees_shape_is_blind_to_how_blocks_are_shared_out(task_sizes):
    tally = tree.Tally()
    for size in task_sizes:
        for piece in tree.subtrees(tally.blocks, tally.blocks + size, Brackets):
            tally = tally.push(*piece)

    blocks = sum(task_sizes)
    bits = [1 << i for i in reversed(range(blocks.bit_length())) if blocks >> i & 1]
    starts = [sum(bits[:i]) for i in range(len(bits))]
    expected = [binary_tree(start, start + size) for start, size in zip(starts, bits, strict=True)]
    assert [subtree.shape for subtree in tally.stack] == expected
