"""The steps of ``resampler grid``. Each module owns one group of its options."""
