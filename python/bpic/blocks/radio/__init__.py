"""The blocks on radio samples."""
