"""From a grid to buckets of equal shape, and from buckets to workers."""
