"""The command line. It wires the other packages together and holds no protocol logic."""
