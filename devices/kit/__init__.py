"""The modelling kit. Its public names are exported by `backlit.devices`."""

__all__: list[str] = []
