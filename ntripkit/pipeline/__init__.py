"""Streams, stages, routing and health. Nothing here opens a socket."""
