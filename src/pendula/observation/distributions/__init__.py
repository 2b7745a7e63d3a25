"""How reports scatter around their means."""
