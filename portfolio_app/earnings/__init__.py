"""What a real account earned: its value on each day, and the returns that follow from that."""
