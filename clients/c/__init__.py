"""The C client library. `backlit c-library` copies its two files out."""
