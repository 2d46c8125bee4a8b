"""The error of an image with no reference, from runs on folds of its samples."""
