"""The cluster's times. All are measured on monotonic clocks, so nodes need not agree on the time of day."""

BEAT_S = 0.5
"""How often a node renews its lease and tells the others that it lives."""
LEASE_S = 3.0
"""A node that has done neither for this long has lost its mounts."""
LATE_S = 2.0
"""Data that was held up for longer is dropped."""
SETTLE_S = 2.0
"""After an outage, those who had a mount get this long to say so before anyone takes it."""
ANSWER_S = 1.0
"""How long JetStream or another node may take to answer."""
