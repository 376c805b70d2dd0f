"""SQL files: numbered migrations and worked queries."""
