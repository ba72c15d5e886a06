"""One reader per topology format. Each has `recognises(text)` and `read(text)`."""
