"""How a given portfolio has done and where its risk lies, and the figures that describe any run of returns."""
