"""From files to scaled series and window indices. Nothing here imports JAX."""
