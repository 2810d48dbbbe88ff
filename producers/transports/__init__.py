"""Websocket, REST and gRPC clients."""
