"""The public `grid` and `Run`, and the request that the function and the command share.

The package is not called `grid`, because importing it would then hide the function `jaxcast.grid`.
"""
