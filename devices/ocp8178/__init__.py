"""OCP8178, after Orient-Chip's datasheet."""

from backlit.devices.ocp8178.model import Ocp8178

__all__ = ["Ocp8178"]
