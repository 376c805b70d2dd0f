"""The PostgreSQL protocol, version 3.0. It uses the same sessions, tokens, guard and limits as HTTP."""
