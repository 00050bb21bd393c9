"""Work out a log's settings from its detections alone. docs/fitting.md has the method."""
