"""A network that changes while its nodes keep a tree alive.

`Node` and `Port` are public: a strategy is a subclass of `Node`. The rest is internal.

The node programs here are plain Python. A repair sends thousands of messages where building a tree
sends millions, so compiling them would cost more time than it saves.
"""

from treecast_emulator.timelines.node import Node, Port

__all__ = ["Node", "Port"]
