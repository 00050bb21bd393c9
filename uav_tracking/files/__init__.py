"""Everything that is read from or written to disk, and the layout of messages."""
