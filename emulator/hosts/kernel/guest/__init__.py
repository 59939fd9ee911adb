"""What goes into the guest: its kernel configuration, its first process and its modules."""
