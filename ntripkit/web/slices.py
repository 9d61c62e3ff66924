"""Walks long lists by turns with the streams."""

from collections.abc import AsyncIterator, Sequence
from typing import TypeVar

from ntripkit.pipeline.turns import Turns

T = TypeVar("T")


async def slices(items: Sequence[T], size: int = 250) -> AsyncIterator[Sequence[T]]:
    """Choose `size` so that the work on one slice takes under a millisecond."""
    turns = Turns()
    for start in range(0, len(items), size):
        await turns.take()
        yield items[start : start + size]
