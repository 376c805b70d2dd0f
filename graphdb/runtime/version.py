"""The release, in a module that any floor may import."""

VERSION = "0.1.0"
