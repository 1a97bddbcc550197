"""False discoveries, power and speed of `joint`, on communities drawn without the library."""
