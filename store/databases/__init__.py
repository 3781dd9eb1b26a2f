"""Opening SQLite and PostgreSQL, and transactions that behave alike on both."""
