"""Cuts bytes as a network might."""

from itertools import pairwise

from hypothesis import strategies as st

cuts = st.lists(st.integers(0, 10_000), max_size=12)


def cut(data, places):
    edges = sorted({0, len(data), *(place % (len(data) + 1) for place in places)})
    return [data[start:end] for start, end in pairwise(edges)]
