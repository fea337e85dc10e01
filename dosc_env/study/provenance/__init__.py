"""What a result depends on: code, options and files, and the key that stands for them."""
