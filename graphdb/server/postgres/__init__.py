"""The PostgreSQL protocol, version 3.0: a door to the same sessions, tokens, guard and limits as HTTP."""
