"""Many slices at once: on threads or a cluster, within memory, and resumably."""
