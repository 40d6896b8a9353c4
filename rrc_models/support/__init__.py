"""What every package needs: errors, limits, messages, checks of options and array types."""
