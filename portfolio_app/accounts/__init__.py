"""A real account: its ledger."""
