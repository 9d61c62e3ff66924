"""Several casters as one, over NATS. Nothing imports this without `[cluster]`."""
