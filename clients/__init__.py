"""The Python client, the command line, the pytest plugin and the C library."""

__all__: list[str] = []
