"""RTCM 3: framing, decoding and encoding."""
