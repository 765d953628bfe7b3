"""How many cores this process may use."""


def available_cores() -> int:
    """The cores that it may run on, or fewer under a CPU quota such as `docker run --cpus` sets."""
    import loky

    return loky.cpu_count()
