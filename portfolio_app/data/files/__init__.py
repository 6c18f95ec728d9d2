"""Users' files: prices, returns, holdings, targets and estimates. All go through the one reader in `tables`."""
