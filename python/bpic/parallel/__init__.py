"""Threads, worker processes and Dask: one way to cut work, to ship a user's function, and to survive a death."""
