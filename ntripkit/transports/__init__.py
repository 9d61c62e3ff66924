"""One module per URL scheme. They move bytes and know no message type."""
