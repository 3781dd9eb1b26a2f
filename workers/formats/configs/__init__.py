"""Settings files as trees that remember how each value was written."""

from .read import Config, read_config
from .tree import Branch, Leaf, Node

__all__ = ["Branch", "Config", "Leaf", "Node", "read_config"]
