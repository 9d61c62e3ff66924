"""The NTRIP caster: listeners, logins, bases and rovers."""
