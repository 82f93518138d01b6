"""Handing the ledger's ready steps to the workers, and recording their outcomes."""
