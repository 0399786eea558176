"""The gRPC API, generated from proto/ by `make proto`. Do not edit."""
