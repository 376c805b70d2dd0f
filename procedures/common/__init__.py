"""Kernels and routines that several families share."""
