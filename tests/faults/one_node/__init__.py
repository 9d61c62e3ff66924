"""Faults of a lone caster. Each scenario asserts its promise and gives what it measured.

`test_one_node.py` runs them small, and `benchmarks.faults` at full size with the default time-outs.
"""
