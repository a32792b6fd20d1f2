"""Model files: arrays and JSON in a zip archive. Reading one never runs code from it."""
