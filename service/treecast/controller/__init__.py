"""An OpenFlow 1.3 controller that is a client of the gRPC API. See docs/guides/controller.md.

All of this package is internal: `treecast controller` is its interface. It runs on one asyncio
loop, and only calls to the server leave that thread.
"""
