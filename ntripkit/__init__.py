"""Move GNSS correction streams: NTRIP caster, relay, client and RTCM 3 codec."""
