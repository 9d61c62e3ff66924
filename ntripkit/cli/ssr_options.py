"""The flags that the `ssr` and `lpp` commands share."""

from typing import Annotated

import typer

NavOption = Annotated[
    list[str] | None,
    typer.Option(
        "--nav",
        metavar="FILE_OR_URL",
        help="Ephemerides: a RINEX navigation file, an RTCM file or a second stream. May be repeated.",
    ),
]
SolutionOption = Annotated[
    str | None,
    typer.Option(
        "--solution",
        metavar="FORMAT:PROVIDER:ID",
        help="Which to take, such as rtcm:270:1. Default: the first.",
    ),
]
DurationOption = Annotated[
    float | None,
    typer.Option("--duration", min=0, metavar="SECONDS", help="Stop a live stream after this long."),
]
