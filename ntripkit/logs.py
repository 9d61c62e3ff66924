"""Logging through structlog: readable on a terminal, JSON on request, never on standard output."""

import logging
import sys
from collections.abc import MutableMapping
from typing import Any, Literal

import structlog
from structlog.typing import FilteringBoundLogger, Processor

from ntripkit.text import printable

LogFormat = Literal["console", "json"]
LogLevel = Literal["debug", "info", "warning", "error"]


class _Log:
    """Follows the program's structlog set-up, or without one the `ntripkit` standard logger.

    Unconfigured structlog prints to standard output, where a program may be writing frames.
    """

    def __getattr__(self, method: str) -> Any:
        return getattr(structlog.get_logger() if structlog.is_configured() else _standard, method)


class _StandardError:
    """Looks up `sys.stderr` on each line, because a status line swaps it to keep logs above itself."""

    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except (OSError, ValueError):
            pass  # A closed or full log must not stop the streams.

    debug = info = warning = error = critical = msg


def _escape_controls(_logger: object, _method: str, event: MutableMapping[str, Any]) -> dict[str, Any]:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


_standard = structlog.wrap_logger(
    logging.getLogger("ntripkit"),
    [structlog.stdlib.filter_by_level, _escape_controls, structlog.dev.ConsoleRenderer(colors=False)],
    structlog.stdlib.BoundLogger,
)
log: FilteringBoundLogger = _Log()


def configure_logging(log_format: LogFormat = "console", level: LogLevel = "info") -> None:
    """Send this process's logs to standard error."""
    processors: list[Processor] = [structlog.processors.add_log_level]
    if log_format == "json":
        processors += [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    else:
        processors += [
            _escape_controls,
            structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ"),
            structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(),
                sort_keys=False,
                # Rich's tracebacks show local variables, which may hold passwords.
                exception_formatter=structlog.dev.plain_traceback,
            ),
        ]
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(logging.getLevelNamesMapping()[level.upper()]),
        logger_factory=lambda *_: _StandardError(),
    )
