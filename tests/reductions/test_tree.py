from hypothesis import given
from hypothesis import strategies as st

from permsdask.reductions import tree


class Brackets:
    """A reduction whose partial is the shape of its merges."""

    @staticmethod
    def merge(earlier, later):
        return earlier, later

    def split(self, partial):
        return partial, None


def binary_tree(start, stop):
    half = 1 << (stop - start - 1).bit_length() >> 1
    return (binary_tree(start, start + half), binary_tree(start + half, stop)) if half else start


@given(st.lists(st.integers(1, 200), min_size=1, max_size=12))
def test_the_trees_shape_is_blind_to_how_blocks_are_shared_out(task_sizes):
    tally = tree.Tally()
    for size in task_sizes:
        for subtree in tree.subtrees(tally.blocks, tally.blocks + size, int, Brackets.merge):
            tally = tally.push(subtree, Brackets())

    blocks = sum(task_sizes)
    bits = [1 << i for i in reversed(range(blocks.bit_length())) if blocks >> i & 1]
    starts = [sum(bits[:i]) for i in range(len(bits))]
    expected = [binary_tree(start, start + size) for start, size in zip(starts, bits, strict=True)]
    assert list(tally.stack) == expected
