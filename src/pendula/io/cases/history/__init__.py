"""When counts were published or reported."""
