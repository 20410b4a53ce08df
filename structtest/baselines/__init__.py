"""The procedures that see every p-value at once, unlike the masking engines."""
