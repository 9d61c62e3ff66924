"""`ntripkit demo`."""

from typing import Annotated

import typer

from ntripkit.cli.runtime import LogFormatOption, LogLevelOption, run, start_logging


def demo(
    port: Annotated[
        int, typer.Option("--port", min=0, max=65535, help="The caster's port; 0 takes a free one.")
    ] = 2101,
    host: Annotated[
        str, typer.Option("--host", help="Its address. 0.0.0.0 lets other computers in.")
    ] = "127.0.0.1",
    admin_port: Annotated[
        int | None,
        typer.Option(
            "--admin-port",
            min=0,
            max=65535,
            help="The dashboard's port on 127.0.0.1. By default 8080, or a free one if that is taken.",
        ),
    ] = None,
    cluster: Annotated[
        bool, typer.Option("--cluster", help="Run three nodes from `--port` on, and a nats-server for them.")
    ] = False,
    log_format: LogFormatOption = None,
    log_level: LogLevelOption = None,
) -> None:
    """Run a caster with simulated bases and rovers. It needs no set-up."""
    from ntripkit.demo.runner import run_demo

    # Only trouble is logged unless asked for, so that the instructions stay on the screen.
    level = log_level or ("info" if log_format else "warning")
    start_logging(log_format, level, background=True)
    if cluster:
        from ntripkit.demo.cluster import run_cluster_demo

        run(run_cluster_demo(host, port, admin_port, [log_format or "", level]))
    else:
        run(run_demo(host, port, admin_port))


def register(app: typer.Typer) -> None:
    app.command()(demo)
