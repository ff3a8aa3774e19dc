"""The histograms and tracks of beam tests."""
