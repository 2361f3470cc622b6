"""Holdings and fills, as brokers export them."""
