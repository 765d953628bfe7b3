"""OFDM for any format: from samples to a grid, and from the grid to detected symbols."""

from .link import default_link

__all__ = ["default_link"]
