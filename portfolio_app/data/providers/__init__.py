"""Downloads: the providers behind one interface, the cache, and the conversion of currencies."""
