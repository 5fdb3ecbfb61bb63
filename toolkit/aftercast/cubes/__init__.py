"""`Field`, to and from a cube; observations, weights and events laid out like one."""
