"""The ledger: the truth about people, jobs and results, in SQLite."""
