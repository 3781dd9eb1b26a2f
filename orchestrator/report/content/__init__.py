"""What every format shares: figures, tables and sentences, with no markup."""
