"""Quality on real images with ground truth, beside what people run instead."""
