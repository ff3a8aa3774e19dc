"""Tables of measured mean angles."""
