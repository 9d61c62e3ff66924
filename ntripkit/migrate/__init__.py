"""Writes our configuration from another caster's files. Where they leave doubt, a mount stays closed."""
