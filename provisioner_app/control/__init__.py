"""The single writer: decide, program, confirm, record. Expiry and failure handling."""
