"""Events become snapshots: the watermark closes windows, and each window gives its edges and their volumes."""
