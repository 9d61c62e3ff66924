"""NTRIP 1 and 2 on the wire: bytes in, values out."""
