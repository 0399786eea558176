"""One module a format. Each has `read(text) -> Draft`, and raises only our own errors."""
