"""Tables, and the single-dish spectra in them."""
