"""One shading for many fields of an instrument, estimated from the fields themselves."""
