"""The fault sweep: one command, run again under every fault, corner and assumption."""
