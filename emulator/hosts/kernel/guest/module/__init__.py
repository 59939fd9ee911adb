"""The module that connects the guest to the bench."""
