"""The configuration file: its keys, their checks, and errors that point at a line."""

from ntripkit.config.loading import load_config, parse_config
from ntripkit.config.root import Config

__all__ = ["Config", "load_config", "parse_config"]
