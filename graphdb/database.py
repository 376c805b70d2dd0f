"""The class of a database that is open in this process, under its released name."""

from graphdb.public.embedded import EmbeddedDatabase


class Database(EmbeddedDatabase):
    """`Database(path)` opens a file without looking for a server, as `graphdb.connect` would."""
