"""The public face: one interface, and the class that meets it on a file."""
