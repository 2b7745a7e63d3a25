"""Groups of flags that commands share."""
