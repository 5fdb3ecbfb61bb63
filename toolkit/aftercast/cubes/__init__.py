"""`Field`, to and from a cube; observations and events laid out like one; results and models."""
