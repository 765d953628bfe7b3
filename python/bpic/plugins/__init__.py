"""A user's own functions: loading them, and sending them to workers."""
