"""The documents that users write and read: models, requests and replies."""
