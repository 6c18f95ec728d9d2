"""One method a file, each written to be read beside its paper."""
