"""Telling the user what could not be carried, without repeating it every second."""

from collections.abc import Callable

Report = Callable[[str], None]

_MOST_SENTENCES = 1000


def once_each(report: Report | None) -> Report:
    said: set[str] = set()

    def say(text: str) -> None:
        if report and text not in said and len(said) < _MOST_SENTENCES:
            said.add(text)
            report(text)

    return say
