"""What the daemon's services share: addresses, tokens, TCP and pseudo-terminals."""
