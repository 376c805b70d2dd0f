"""The first stop of a row: finding, unpacking and decoding files, and reading each format into raw rows."""
