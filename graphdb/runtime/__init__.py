"""What every other package builds on: errors, progress, executors, kernels and memory."""
