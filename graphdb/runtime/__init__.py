"""What every other floor stands on: errors, progress, executors, kernels and memory."""
