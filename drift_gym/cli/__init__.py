"""The `drift-gym` command. Heavy imports wait for the command that needs them."""
