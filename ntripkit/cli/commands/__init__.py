"""One module per command, each with a `register(app)`.

All of them load for `ntripkit --help`, so they import their machinery inside the command.
"""
