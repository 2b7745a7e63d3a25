"""The linearisation about the disease-free state: R0, growth rate and generation interval."""
