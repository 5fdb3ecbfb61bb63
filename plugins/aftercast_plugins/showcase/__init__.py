"""Code that shows or studies the methods: synthetic data, the demo and the simulation study."""
