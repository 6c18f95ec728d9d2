"""From target weights to the orders that reach them."""
