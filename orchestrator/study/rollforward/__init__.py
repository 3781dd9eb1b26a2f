"""What a roll-forward needs besides the runs: each row's classes, and the ledger."""
