"""The built-in procedures, a folder per family."""
