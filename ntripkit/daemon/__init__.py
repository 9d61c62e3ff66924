"""Wires a configuration into a running caster, and keeps it in step with the file."""

from ntripkit.daemon.daemon import Daemon

__all__ = ["Daemon"]
