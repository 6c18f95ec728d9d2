"""Tax lots: what was paid for each share, which shares a sale takes, and each country's rules for matching them."""
