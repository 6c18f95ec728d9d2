"""What may become of a portfolio, with savings or withdrawals."""
