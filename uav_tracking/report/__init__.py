"""The report after a flight: what was found, where and when, from every detection."""
