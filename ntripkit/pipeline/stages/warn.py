"""Warnings about a stream's contents, which would otherwise repeat every second."""

from ntripkit.logs import log


class WarnOnce:
    def __init__(self, name: str) -> None:
        self._name = name
        self._said: set[str] = set()

    def __call__(self, event: str, **details: object) -> None:
        if event not in self._said:
            self._said.add(event)
            log.warning(event, stream=self._name, **details)
