"""The fast engine for any system: exponentials of its generator."""
