"""The files that the browser loads, as they are."""
